"""A pack's episodes and lifetime as the plain documents that the API publishes. What is unknown is None."""

import itertools
import math
from typing import Any, cast

import numpy as np
from typing_extensions import TypedDict  # pydantic cannot read typing's before Python 3.12

from bmsd.analytics import lifetime
from bmsd.analytics.answers import equivalent_full_cycles
from bmsd.analytics.slices import peaks_of
from bmsd.analytics.tally import SOC_BINS, TEMPERATURE_EDGES_C
from bmsd.arrays import Floats, Record
from bmsd.json_numbers import number, numbers
from bmsd.snapshot.episode import FIGURES, Episode, EpisodeKind
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import Peaks


class PeaksDocument(TypedDict):
    """The extremes of all readings in a span, but for placeholders and lone spikes. Currents are without sign."""

    lowest_cell_voltage_v: float | None
    highest_cell_voltage_v: float | None
    highest_temperature_c: float | None
    peak_discharge_a: float | None
    peak_charge_a: float | None


class EpisodeDocument(PeaksDocument):
    """One discharge or charge. `ah` and `wh` are net and without sign. Only the last can be `ongoing`."""

    kind: EpisodeKind
    start_s: float
    end_s: float
    ah: float
    wh: float
    start_soc: float | None
    end_soc: float | None
    soc_std: float | None
    ongoing: bool


EPISODE_FIELDS = ("kind", *FIGURES, "ongoing")


class BinDocument(TypedDict):
    """The time spent from `low` up to `high`. A null edge is open."""

    low: float | None
    high: float | None
    time_s: float


class RangeDocument(TypedDict):
    """About 95 % of the doubt lies between the two."""

    low: float
    high: float


class LifeLeftDocument(TypedDict):
    """Until the mean cell holds `soh` of its rating. Null until the trend of fade can be told from none."""

    soh: float
    time_s: RangeDocument | None
    cycles: RangeDocument | None


class SelfDischargeDocument(TypedDict):
    """SOC lost a day: by the whole pack at rest, and by the worst cell beyond its peers."""

    pack_per_day: float | None
    pack_per_day_std: float | None
    worst_cell: int | None
    worst_cell_per_day: float | None
    worst_cell_per_day_std: float | None


class LifetimeDocument(PeaksDocument):
    """The amp-hours and cycles cover all that bmsd has seen. The other counts begin at `since_s`.

    `uncounted_cycles` went by before that, under a bmsd that did not keep them.
    """

    name: str
    time_s: float | None
    since_s: float | None
    observed_s: float | None
    discharged_ah: float | None
    charged_ah: float | None
    equivalent_full_cycles: float | None
    uncounted_cycles: float | None
    discharged_wh: float | None
    charged_wh: float | None
    round_trip_efficiency: float | None
    self_discharge: SelfDischargeDocument
    deep_discharges: int | None
    hot_s: float | None
    cold_s: float | None
    charging_hot_s: float | None
    charging_cold_s: float | None
    time_by_soc: list[BinDocument] | None
    time_by_temperature: list[BinDocument] | None
    time_by_soc_and_temperature_s: list[list[float]] | None
    full_energy_wh: float | None
    full_energy_std_wh: float | None
    rated_energy_wh: float | None
    state_of_energy: float | None
    life_left: list[LifeLeftDocument]


def peaks_document(peaks: Peaks) -> PeaksDocument:
    return cast(PeaksDocument, {name: number(value) for name, value in peaks._asdict().items()})


def episode_documents(episodes: list[Episode], ongoing: Episode | None) -> list[EpisodeDocument]:
    rows = ((each.kind, *map(number, each.figures), each == ongoing) for each in episodes)
    return cast(list[EpisodeDocument], [dict(zip(EPISODE_FIELDS, row, strict=True)) for row in rows])


def lifetime_document(snapshot: Snapshot, tally: Record, leaks: tuple[Floats, Floats]) -> LifetimeDocument:
    """`tally` is a TALLY record, and `leaks` each cell's loss a day with its standard deviation."""
    rated_ah, spent_s = snapshot.spec.cell.capacity_ah, tally["spent_s"]
    begun, by_soc, by_temperature = math.isfinite(tally["since_s"]), spent_s[:-1].sum(1), spent_s[:, :-1].sum(0)
    metered, felt = begun and snapshot.spec.has_current, by_temperature.any()
    energy_wh, energy_std_wh, rated_wh = lifetime.full_energies_wh(snapshot)
    cycles = equivalent_full_cycles(snapshot)

    def counted(name: str, known: Any, per: float = 1.0) -> float | None:
        return number(tally[name] / per, 2) if known else None

    return {
        "name": snapshot.name,
        "time_s": number(snapshot.time_s),
        "since_s": number(tally["since_s"]),
        "observed_s": counted("observed_s", begun),
        "discharged_ah": number(snapshot.discharged_ah),
        "charged_ah": number(snapshot.charged_ah),
        "equivalent_full_cycles": number(cycles),
        "uncounted_cycles": number(tally["uncounted_as"] / (7200 * rated_ah), 3),
        "discharged_wh": counted("out_ws", metered, 3600),
        "charged_wh": counted("in_ws", metered, 3600),
        "round_trip_efficiency": number(lifetime.round_trip_efficiency(tally, rated_ah), 4),
        "self_discharge": _self_discharge(snapshot, tally, *leaks),
        "deep_discharges": int(tally["deep_discharges"]) if begun else None,
        "hot_s": counted("hot_s", felt),
        "cold_s": counted("cold_s", felt),
        "charging_hot_s": counted("charging_hot_s", felt and metered),
        "charging_cold_s": counted("charging_cold_s", felt and metered),
        "time_by_soc": _bins([k / SOC_BINS for k in range(SOC_BINS + 1)], by_soc),
        "time_by_temperature": _bins([None, *TEMPERATURE_EDGES_C, None], by_temperature),
        "time_by_soc_and_temperature_s": spent_s[:-1, :-1].round(2).tolist() if spent_s[:-1, :-1].any() else None,
        **peaks_document(peaks_of(tally["peaks"])),
        "full_energy_wh": number(energy_wh, 2),
        "full_energy_std_wh": number(energy_std_wh, 2),
        "rated_energy_wh": number(rated_wh, 2),
        "state_of_energy": number(energy_wh / rated_wh if rated_wh else math.nan, 4),
        "life_left": [
            {"soh": soh, "time_s": _range(time_s), "cycles": _range(cycles_left)}
            for soh, time_s, cycles_left in lifetime.life_left(snapshot)
        ],
    }


def _bins(edges: list[float | None], times_s: Floats) -> list[BinDocument] | None:
    bins = zip(itertools.pairwise(edges), numbers(times_s, 2), strict=True)
    listed: list[BinDocument] = [{"low": low, "high": high, "time_s": time_s or 0.0} for (low, high), time_s in bins]
    return listed if times_s.any() else None


def _range(ends: tuple[float, float] | None) -> RangeDocument | None:
    return {"low": math.floor(ends[0]), "high": math.ceil(ends[1])} if ends else None


def _self_discharge(snapshot: Snapshot, tally: Record, per_day: Floats, std: Floats) -> SelfDischargeDocument:
    pack_per_day, pack_std = lifetime.standing_loss(tally)
    count = len(snapshot.cells)
    known = snapshot.counted & (std[:count] <= lifetime.KNOWN_LOSS_STD)
    worst = int(np.where(known, per_day[:count], -math.inf).argmax()) if known.any() else None
    return {
        "pack_per_day": number(pack_per_day),
        "pack_per_day_std": number(pack_std),
        "worst_cell": worst,
        "worst_cell_per_day": None if worst is None else number(per_day[worst]),
        "worst_cell_per_day_std": None if worst is None else number(std[worst]),
    }
