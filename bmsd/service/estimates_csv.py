"""Every cell's estimates over time, as CSV: a row for each cell at each time."""

import csv
import io

import numpy as np
import orjson

from bmsd.documents import OHM_DECIMALS
from bmsd.files import spreadsheet_text
from bmsd.json_numbers import DECIMALS
from bmsd.snapshot.pack import CELL_STATUSES, Snapshot

_DECIMALS = {
    "voltage_v": DECIMALS,
    "temperature_c": 2,
    "soc": DECIMALS,
    "soc_std": DECIMALS,
    "r0_ohm": OHM_DECIMALS,
    "r0_std_ohm": OHM_DECIMALS,
    "resistance_growth": DECIMALS,
    "capacity_ah": DECIMALS,
    "capacity_std_ah": DECIMALS,
    "capacity_fade": DECIMALS,
}
HEADING = ",".join(("pack", "time_s", "cell", "status", "current_a", *_DECIMALS)) + "\n"


def csv_rows(sample: Snapshot) -> str:
    """What is unknown is an empty field. A pack that does not tell each cell has rows for its stand-ins, by name."""
    cells = sample.basis.cells
    names = sample.spec.stand_ins or range(len(cells))
    table = np.empty((len(cells), 1 + len(_DECIMALS)))
    table[:, 0] = round(sample.current_a, DECIMALS)
    for column, (name, decimals) in enumerate(_DECIMALS.items(), 1):
        table[:, column] = getattr(cells, name).round(decimals)
    # orjson writes floats ten times as fast as Python does, and a JSON row is a CSV row in brackets.
    values = orjson.dumps(table + 0.0, option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2].replace("null", "")
    start = io.StringIO()
    csv.writer(start, lineterminator="").writerow((spreadsheet_text(sample.name), round(sample.now_s, DECIMALS)))
    lead, rows = start.getvalue(), zip(names, cells.status.tolist(), values.split("],["), strict=True)
    return "".join(f"{lead},{name},{CELL_STATUSES[status]},{row}\n" for name, status, row in rows)
