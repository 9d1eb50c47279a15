"""The public recordings of measured cells. docs/guides/public-data.md says how to get them and lay them out."""

import argparse
import sys
from pathlib import Path

from bmsd.tables.record import read_record

GUIDE = "docs/guides/public-data.md"
PANASONIC, A123 = "panasonic_18650pf", "a123_26650_lfp"
MODELS = {PANASONIC: "panasonic-18650pf", A123: "a123-26650"}
"""The library cell that was fitted to each folder's recordings."""
RATED_AH = {PANASONIC: 2.997, A123: 2.578}
SOURCES = {
    PANASONIC: "Kollmeyer's Panasonic 18650PF data (doi:10.17632/wykht8y7tg.1)",
    A123: "Kawakita de Souza's A123 26650 data (doi:10.17632/p8kf893yv3.1)",
    "nasa_b0005": "cell B0005 of Saha and Goebel's battery data (NASA Ames Prognostics Data Repository)",
    "nasa_b0006": "cell B0006 of Saha and Goebel's battery data (NASA Ames Prognostics Data Repository)",
    "calce_cs2_35": "cell CS2-35 of CALCE's battery data (University of Maryland)",
}


class MissingDataError(Exception):
    """A recording is not in the data folder. The message completes a sentence: "This needs ..."."""


def existing(path: Path, source: str) -> Path:
    if not path.is_file():
        raise MissingDataError(f"needs {source}, as {path}")
    return path


def cell_file(data: Path, folder: str, file_name: str) -> Path:
    return existing(data / "cells" / folder / file_name, SOURCES[folder])


def measured(data: Path, folder: str, name: str):
    return read_record(cell_file(data, folder, f"{name}.csv.gz"), current_positive="discharge")


def run_on_data(main, description: str) -> None:
    """The command line of a script whose one argument is the data folder."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("data", metavar="DATA", type=Path, help=f"the folder of public recordings; see {GUIDE}")
    try:
        main(parser.parse_args().data)
    except MissingDataError as missing:
        sys.exit(f"This {missing}. See {GUIDE}.")
