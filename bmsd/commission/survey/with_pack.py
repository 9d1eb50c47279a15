"""The "pack" part of an inspection: what was found of a pack's values, and what is missing."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bmsd.bus.frames import NO_FRAMES, Frames
from bmsd.commission.survey.findings import frame_findings, value_findings
from bmsd.commission.survey.pack import PackSurvey, bus_names
from bmsd.commission.survey.traffic import Traffic
from bmsd.decode.cell_table import CellTable
from bmsd.decode.decoder import Decoder
from bmsd.packfile.program import BusLayout, id_text
from bmsd.packfile.spec import PackSpec


def of_frames(batches: Iterable[Frames], spec: PackSpec) -> dict[str, Any]:
    traffic, decoder = Traffic(), Decoder(spec)
    decoder.decode(NO_FRAMES)  # compiles before a live bus opens
    survey = PackSurvey(spec, bus_names(decoder.layout))
    for frames in batches:
        traffic.feed(frames)
        survey.feed(decoder.decode(frames))
    findings = [*frame_findings(decoder, traffic), *(value_findings(survey) if survey.readings else ())]
    pack = survey.document() | {
        "messages": _messages(decoder.layout, decoder.message_tallies["heard"].tolist()),
        "frames": dataclasses.asdict(decoder.counts),
        "findings": findings,
    }
    failure = (
        {} if survey.readings else {"failure": f"nothing was read of the pack {spec.name}: {decoder.why_silent()}"}
    )
    return traffic.document() | {"pack": pack} | failure


def of_cell_table(paths: Sequence[Path], spec: PackSpec) -> dict[str, Any]:
    table = CellTable(spec, paths)
    survey = PackSurvey(table.spec, dict(zip(table.binding.targets, table.binding.names, strict=True)))
    first_s, last_s = math.inf, -math.inf
    for readings in table:
        survey.feed(readings)
        first_s, last_s = min(first_s, readings["time_s"][0]), readings["time_s"][-1]
    pack = survey.document() | {"findings": list(value_findings(survey))}
    failure = {} if survey.readings else {"failure": f"{paths[0]}: the columns of the pack {spec.name} hold no numbers"}
    return {"kind": "table", "duration_s": float(max(last_s - first_s, 0)), "pack": pack} | failure


def of_layout(spec: PackSpec, layout: BusLayout) -> dict[str, Any]:
    """Which signals of its DBC a pack reads, with no frames to go by."""
    return PackSurvey(spec, bus_names(layout)).document() | {"messages": _messages(layout, None), "findings": []}


def _messages(layout: BusLayout, heard: list[int] | None) -> list[dict[str, Any]]:
    return [
        {"id": id_text(*own_id), "name": name, "frames": heard and heard[place]}
        for place, (own_id, name) in enumerate(zip(layout.ids, layout.message_names, strict=True))
    ]
