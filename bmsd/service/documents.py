"""The documents that only the service publishes. The OpenAPI description is made from them."""

from typing import NotRequired

from typing_extensions import TypedDict  # pydantic cannot read typing's before Python 3.12

from bmsd.bus.polling.schedule import State
from bmsd.documents import AlarmDocument, PackDocument
from bmsd.life_documents import PeaksDocument


class CellTruth(TypedDict):
    soc: float
    r0_ohm: float
    capacity_ah: float


class TruthDocument(TypedDict):
    """The simulated pack as it really is. Only `bmsd demo` has it, and the estimator is never shown it."""

    phase: str
    soc: float
    capacity_ah: float
    cells: NotRequired[list[CellTruth]]


class RecordingDocument(PeaksDocument):
    """The part of a recording that has been replayed, for the dashboard."""

    ended: bool
    start_s: float | None
    end_s: float | None
    discharged_ah: float | None
    charged_ah: float | None
    discharged_wh: float | None
    charged_wh: float | None


class ServedPackDocument(PackDocument):
    """Current is positive on discharge. SOC runs from 0 to 1, as a share of the present capacity."""

    truth: NotRequired[TruthDocument]
    polling: NotRequired[State]


class AlarmsDocument(TypedDict):
    """Active alarms come oldest first; past ones with the most recently ended first."""

    active: list[AlarmDocument]
    past: list[AlarmDocument]


class HealthDocument(TypedDict):
    alive: bool


class ReadinessDocument(TypedDict):
    """`problems` name paths and devices, so they are null for a client that lacks the token."""

    ready: bool
    problems: list[str] | None


class ErrorDocument(TypedDict):
    detail: str
