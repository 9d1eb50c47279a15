"""What a pack file can say. docs/reference/pack-file.md explains each key."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, create_model, model_validator

from bmsd.bus.frames import MAX_EXTENDED_ID
from bmsd.cell.library import cell_names
from bmsd.errors import BmsdError
from bmsd.packfile.limits import RANGES
from bmsd.packfile.poll_table import PollTable
from bmsd.packfile.signals_table import Channel, OneOrMore, SignalsTable, Switch, Table
from bmsd.packfile.sources import MAX_CELLS
from bmsd.validation import Between, Location, Mistake, QuotedText, as_list, should_be, shown

FORMAT = 1
CAPACITY_RANGE_AH = (1e-4, 1e5)
MAX_LAG_S = 60.0
MAX_BLEED_A = 100.0

_Size = Annotated[int, Between(0, MAX_CELLS)]
_Sizes = Annotated[_Size | list[_Size], should_be(f"a whole number from 0 to {MAX_CELLS}, or a list of those")]
_Sensors = OneOrMore[Annotated[int, Between(0, MAX_CELLS - 1)]]
_Paths = Annotated[OneOrMore[QuotedText], Field(min_length=1), should_be("a path in quotes, or a list of those")]
_Byte = Annotated[int, Between(0, 255)]

_LIMITS: dict[str, Any] = {key: (Annotated[float, Between(*allowed)] | None, None) for key, allowed in RANGES.items()}
LimitsTable = create_model("LimitsTable", __base__=Table, **_LIMITS)


class IsotpTable(Table):
    model_config = ConfigDict(title="a message's name in quotes, or a table")

    message: QuotedText = Field(description='add message = "NAME"')
    address: _Byte | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: object) -> object:
        return {"message": value} if isinstance(value, str) else value


class PackFile(Table):
    format: float = FORMAT
    name: QuotedText | None = None
    dbc: _Paths = Field(default=[])
    cell_count: Annotated[int, Between(1, MAX_CELLS)] = Field(description="give the number of cells in series")
    cell_model: QuotedText = Field(description=f"give the path of a cell file, or one of {', '.join(cell_names())}")
    capacity_ah: Annotated[float, Between(*CAPACITY_RANGE_AH)] = Field(
        description="give the rated Ah of one series element, with all its parallel cells"
    )
    full_voltage_v: Annotated[float, Between(0, math.inf)] | None = None
    estimator: QuotedText | None = None
    learn: Switch = True
    cells_per_module: _Sizes = Field(default=[])
    sensors_per_module: _Sizes | None = None
    sensors_of_cell: OneOrMore[_Sensors] | None = None
    voltage_lag_s: Annotated[float, Between(0, MAX_LAG_S)] = 0.0
    bleed_current_a: Annotated[float, Between(0, MAX_BLEED_A)] | None = None
    channel: Channel | None = None
    id_offset: Annotated[int, Between(-MAX_EXTENDED_ID, MAX_EXTENDED_ID)] = 0
    isotp: Annotated[list[IsotpTable], BeforeValidator(lambda names: as_list(names or []))] = Field(default=[])
    j1939: Switch = False
    source_address: _Byte | None = None
    signals: SignalsTable = Field(description="add a [signals] table; `bmsd init` drafts one from a DBC")
    poll: OneOrMore[PollTable] = Field(default=[])
    limits: LimitsTable = Field(default_factory=LimitsTable)  # type: ignore[valid-type]

    def given_limits(self) -> dict[str, float]:
        return dict(self.model_dump(include={"limits"}, exclude_none=True)["limits"])


def check_pack_file(content: Mapping[str, Any], file: str) -> PackFile:
    """The content of a pack file, or an error that starts with `file`."""
    version = content.get("format", FORMAT)
    if not isinstance(version, int | float):
        raise BmsdError(f"{file}: format is {shown(version)}; write it as a number without quotes: format = {FORMAT}")
    if version != FORMAT:
        raise BmsdError(f"{file}: format is {version}, but this bmsd reads pack files of format {FORMAT}; update bmsd")
    try:
        return PackFile.model_validate(content)
    except ValidationError as error:
        mistake = Mistake.first_of(error, PackFile)
    # A line that is added at the end of the file lands in the last table.
    misplaced = len(mistake.table) == 1 and mistake.key in PackFile.model_fields
    words = mistake.words(
        hint=f"; move it above [{mistake.table[0]}]" if misplaced else "",
        heading=f"[{mistake.key}]" if not mistake.table and mistake.key in ("signals", "limits", "poll") else "",
    )
    raise BmsdError(": ".join(filter(None, (file, _dotted(mistake.table, content), words))))


def _dotted(location: Location, content: Any) -> str:
    """Such as "signals.temperature[1].valid_if". A place is given only where the file has a list."""
    path = ""
    for part in location:
        if isinstance(part, str):
            path, content = f"{path}.{part}", content[part]
        elif isinstance(content, list):
            path, content = f"{path}[{part}]", content[part]
    return path.removeprefix(".")
