"""Alarms for what the diagnostics have found wrong with a sensor, in plain words."""

import math

from bmsd.alarms.book import AlarmBook
from bmsd.diagnostics import state
from bmsd.diagnostics.events import CellFault, CountDoubted, CurrentFault, Event
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.alarm import AlarmKind

SENSOR_KINDS: tuple[AlarmKind, ...] = ("voltage_sensor", "current_sensor", "current_sign")

_COUNTING = "Its SOC goes on by counting charge, and its health is held."
_FOLLOWING = "SOC follows the voltage, and nothing is learned until this ends."
_MISCOUNTED = (
    "The cell voltages keep disagreeing with the counted charge. Check that all of the cells' current, and no other, "
    "passes the sensor, and that `capacity_ah` and the cell model fit the pack. "
    "SOC is less sure, and nothing is learned until this ends."
)


def raise_sensor_alarm(event: Event, spec: PackSpec, book: AlarmBook) -> None:
    """Begin or end the alarm that an event calls for, if any."""
    if isinstance(event, CellFault):
        if event.fault == state.SOUND:
            book.end("voltage_sensor", event.cell, event.since_s)
        else:
            book.begin("voltage_sensor", event.cell, _voltage_message(event), event.since_s)
    elif isinstance(event, CountDoubted):
        if event.doubted:
            book.begin("current_sensor", None, _MISCOUNTED, event.since_s)
        else:
            book.end("current_sensor", None, event.since_s)
    elif isinstance(event, CurrentFault) and spec.has_current:
        if event.before != state.SOUND and (event.fault == state.SOUND or _kind(event.fault) != _kind(event.before)):
            book.end(_kind(event.before), None, event.time_s)
        if event.fault != state.SOUND:
            book.begin(_kind(event.fault), None, _current_message(event, spec), event.since_s)


def _kind(current_fault: int) -> AlarmKind:
    return "current_sign" if current_fault == state.REVERSED else "current_sensor"


def _voltage_message(event: CellFault) -> str:
    index, value_v = event.cell, event.value_v
    impossible = "is flagged as invalid" if math.isnan(value_v) else f"reads {value_v:.3f} V, as no working cell does"
    seen = {
        state.IMPOSSIBLE: impossible,
        state.SPIKY: "keeps jumping in a way that the current does not explain",
        state.STUCK: f"stays at {value_v:.3f} V while it should move",
        state.SHIFTED: f"jumped by {1000 * value_v:+.0f} mV while the other cells did not, and stayed there",
        state.SPLIT: f"moved by {1000 * value_v:+.0f} mV while a neighbour's moved as far the other way, "
        "as when the wire between the two is loose",
    }[event.fault]
    return f"The voltage of cell {index} {seen}. Check its sense wire, and the cell with a meter. {_COUNTING}"


def _current_message(event: CurrentFault, spec: PackSpec) -> str:
    if event.fault == state.REVERSED:
        remedy = "turn the current's sign round"
        if spec.layout is not None:
            remedy = 'swap "charge" and "discharge" in `positive`, in the pack file\'s current'
        return (
            f"The cell voltages rise on discharge and fall on charge, so the current has the wrong sign: {remedy}. "
            "Until then SOC is counted with the sign turned, and nothing is learned."
        )
    current_a, refused_a = event.current_a, event.refused_a
    unheard = "The cells are heard, but no valid current is. Check the current sensor and its signal."
    if not math.isnan(refused_a):
        unheard = (
            f"The current reads {refused_a:.5g} A, which is not believable of a {spec.cell.capacity_ah:g} Ah pack. "
            "Check the sensor, its unit, and `capacity_ah`."
        )
    seen = {
        state.UNHEARD: unheard,
        state.FROZEN: f"The current stays at {current_a:.1f} A while the cell voltages move as under a changing load. "
        "The sensor is stuck, or a load bypasses it.",
        state.FALSE: f"The current reads {current_a:.1f} A while the cell voltages stay still. "
        "The sensor shows a current that does not flow, or the voltages are frozen.",
        state.WRAPPING: "At its peaks the current jumps to the other sign, which the cell voltages rule out. "
        "It overflows its signal: check the signal's length and sign, and the sensor's range.",
        state.ERRATIC: "The cell voltages no longer follow the current's changes. Check the sensor and its wiring.",
    }[event.fault]
    return f"{seen} {_FOLLOWING}"
