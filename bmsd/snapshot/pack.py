"""A pack's state at one moment. Immutable, so any thread may hold it. What is unknown is NaN."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from bmsd.arrays import Bools, Floats, Ints, Records
from bmsd.cell.model import Cell
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.alarm import Alarm, AlarmKind
from bmsd.snapshot.knowledge import Knowledge
from bmsd.snapshot.memory import Memory
from bmsd.snapshot.peaks import NO_PEAKS, Peaks

PackStatus: TypeAlias = Literal["waiting", "ok", "stale", "degraded"]
CellStatus: TypeAlias = Literal["waiting", "ok", "stale", "faulty"]

CELL_STATUSES: tuple[CellStatus, ...] = get_args(CellStatus)
WAITING, OK, STALE, FAULTY = range(4)
"""The values of `Cells.status`: indices into `CELL_STATUSES`."""


@dataclass(frozen=True, slots=True)
class Cells:
    """Read-only arrays, with one entry a cell."""

    status: Ints
    age_s: Floats
    """The time since the cell's last plausible reading."""
    voltage_v: Floats
    """The last plausible reading, or that of a cell that has collapsed."""
    screened_v: Floats
    """The last reading that was plausible and not a spike. Alarms are raised on this one."""
    temperature_c: Floats
    soc: Floats
    soc_std: Floats
    own_soc_std: Floats
    """`soc_std` without the doubt about the model's scale and the current, which all cells share."""
    r0_ohm: Floats
    r0_std_ohm: Floats
    added_ohm: Floats
    """`r0_ohm` less that of the model in use."""
    added_std_ohm: Floats
    """`r0_std_ohm` without the error of the model's table, which all cells share. Use it to compare cells."""
    resistance_growth: Floats
    """Against the model that the user named."""
    resistance_rise: Floats
    """Against the cell's own first resistance."""
    polarisation_growth: Floats
    capacity_ah: Floats
    capacity_std_ah: Floats
    capacity_fade: Floats
    rejected: Ints
    balancing: Bools
    bled_ah: Floats
    """The charge that the BMS is known to have bled from the cell."""

    def __len__(self) -> int:
        return len(self.status)


@dataclass(frozen=True, slots=True)
class Snapshot:
    spec: PackSpec
    model: Cell
    """The cell model in use. `spec.cell` is the one that the user named."""
    knowledge: Knowledge
    time_s: float
    """The time of the last reading."""
    now_s: float
    """The monitor's clock: the time of the last reading or tick. For a history sample, the time it was due."""
    status: PackStatus
    current_a: float
    current_trusted: bool
    """False while the current is unheard, or its sensor or sign is in doubt."""
    voltage_v: float
    soc: float
    soc_std: float
    capacity_ah: float
    capacity_std_ah: float
    capacity_fade: float
    discharged_ah: float
    charged_ah: float
    bms_soc: float
    bms_voltage_v: float
    sensor_temperature_c: Floats
    """Each sensor's last reading that was believed, however far from the others; NaN if the sensor is lost."""
    sensor_age_s: Floats
    """The time since each sensor's last accepted reading."""
    cells: Cells
    counted: Bools
    """The cells that the pack's figures come from: those with an estimate, less the faulty unless all are faulty."""
    load: Records
    """One LOAD record: the recent past of the pack's current."""
    memory: Memory
    alarms: tuple[Alarm, ...]
    """The active ones, oldest first."""
    past_alarms: tuple[Alarm, ...]
    alarms_raised: Mapping[AlarmKind, int]
    discharged_wh: float = math.nan
    charged_wh: float = math.nan
    peaks: Peaks = NO_PEAKS
    """Since the last sample."""
    bms_soh: float = math.nan
    odometer_km: float = math.nan
    last_temperature_c: float = math.nan
    """The coldest cell's when every sensor was lost, so that the forecasts need not assume a warm pack."""
    followed: "Snapshot | None" = None
    """For a pack that does not tell each cell, and so has none here: the same moment, with its stand-ins as cells."""

    @property
    def basis(self) -> "Snapshot":
        """The snapshot whose cells the pack's figures are worked out from. Never show those as the pack's cells."""
        return self.followed or self

    @property
    def power_w(self) -> float:
        return self.current_a * self.voltage_v

    @property
    def name(self) -> str:
        return self.spec.name
