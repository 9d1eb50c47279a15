"""The files that a replay writes its samples to."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from bmsd.figures import PACK_FIGURES, pack_figures
from bmsd.files import replacing
from bmsd.json_numbers import number
from bmsd.service.estimates_csv import HEADING, csv_rows
from bmsd.snapshot.pack import Snapshot
from bmsd.table_file import table_file

PACK_COLUMNS = {"pack": "string", "time_s": "double", "status": "string"} | dict.fromkeys(PACK_FIGURES, "double")


@contextlib.contextmanager
def sample_files(of_cells: Path | None, of_packs: Path | None) -> Iterator[Callable[[list[Snapshot]], None] | None]:
    """Gives a function that writes samples to both, or None if there is neither."""
    with contextlib.ExitStack() as files:
        cells = files.enter_context(replacing(of_cells)) if of_cells else None
        add_row = files.enter_context(table_file(of_packs, PACK_COLUMNS)) if of_packs else None

        def write(samples: list[Snapshot]) -> None:
            if cells:
                cells.write("".join(map(csv_rows, samples)))
            if add_row:
                for sample in samples:
                    time_s, *figures = map(number, pack_figures(sample))
                    add_row((sample.name, time_s, sample.status, *figures))

        if cells:
            cells.write(HEADING)
        yield write if cells or add_row else None
