"""What a pack's use has taught of its cell, in the forms that users get: a cell model, a curve, and advice."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.model import Cell
from bmsd.learning.family import SOC, curve_of, family_of, stands_for_a_family
from bmsd.learning.lesson import Lesson
from bmsd.snapshot.pack import Snapshot

SURE_CAPACITY_ERROR = 0.03
"""With more doubt about the capacity, the curve's scale of SOC is not settled."""
GENERIC_RESISTANCE_ERROR = 0.8
"""That of the library's generic cells, which makes a model stand for a family."""
LEAST_SEEN_SOC = 0.1
"""A fit over less of the charge has found the resistance at most: its curve is still a guess."""
_MIDDLE = (SOC >= 0.1) & (SOC <= 0.95)


class Curve(NamedTuple):
    """Open-circuit voltages at `soc`."""

    soc: Floats
    named_v: Floats
    learned_v: Floats | None
    std_v: Floats
    """Of the learned curve; until there is one, of the named."""


def is_settled(snapshot: Snapshot) -> bool:
    """Whether the model in use is that of this make of cell, by a fit or by learning."""
    if lesson := snapshot.knowledge.lesson:
        return lesson.capacity_error <= SURE_CAPACITY_ERROR
    return not stands_for_a_family(snapshot.spec.cell)


def model_to_share(snapshot: Snapshot) -> Cell:
    """The model in use. A cell file has no place for a lesson's doubt, so that goes into the model's own errors."""
    model, lesson = snapshot.model, snapshot.knowledge.lesson
    if lesson is None:
        return model
    return dataclasses.replace(
        model,
        ocv_error_v=max(model.ocv_error_v, float(np.sqrt(np.mean(lesson.ocv_std_v[_MIDDLE] ** 2)))),
        resistance_error=model.resistance_error if is_settled(snapshot) else GENERIC_RESISTANCE_ERROR,
    )


def _lesson_on_curve(snapshot: Snapshot) -> Lesson | None:
    lesson = snapshot.knowledge.lesson
    return lesson if lesson and np.ptp(lesson.seen_soc) >= LEAST_SEEN_SOC else None


def curve(snapshot: Snapshot) -> Curve:
    named, lesson = snapshot.spec.cell, _lesson_on_curve(snapshot)
    if lesson:
        return Curve(SOC, curve_of(named), curve_of(snapshot.model), lesson.ocv_std_v)
    std_v = np.full(len(SOC), named.ocv_error_v)
    if stands_for_a_family(named):
        std_v = np.maximum(std_v, family_of(named, named.max_voltage_v).spread_v)
    return Curve(SOC, curve_of(named), None, std_v)


def known_so_far(snapshot: Snapshot) -> str:
    knowledge, named = snapshot.knowledge, snapshot.spec.cell
    if lesson := _lesson_on_curve(snapshot):
        low, high = 100 * lesson.seen_soc
        text = f"The curve was learned from this pack’s use between about {low:.0f} and {high:.0f} % of charge."
    elif not knowledge.learning:
        text = f"Learning is off, so the curve is that of {named.name}."
    elif knowledge.lesson or stands_for_a_family(named):
        text = f"Nothing is learned yet of the curve, which may differ from that of {named.name}."
    else:
        text = f"The curve is that of {named.name}, and nothing so far has spoken against it."
    if knowledge.counted:
        return f"{text} The charge between full and empty has been counted."
    ends = {
        (False, False): "Neither full nor empty has been seen.",
        (True, False): "Full has been seen, but not empty.",
        (False, True): "Empty has been seen, but not full.",
        (True, True): "Full and empty have been seen, but with no unbroken count between them.",
    }
    return f"{text} {ends[knowledge.seen_full, knowledge.seen_empty]}"


def most_telling_use(snapshot: Snapshot) -> str | None:
    """None if no use would add much, or if the pack should not be put to any for the sake of learning."""
    knowledge = snapshot.knowledge
    in_danger = any(alarm.severity == "critical" for alarm in snapshot.alarms)
    if knowledge.counted or in_danger or not snapshot.spec.has_current:
        return None
    if not knowledge.seen_full:
        return "Charge to full once."
    return "Go from full to nearly empty once, under a modest load and with bmsd listening throughout."
