"""Every estimator on measured cells, as the tables of docs/explanation/estimators.md.

python -m benchmarks.methods [FOLDER]      FOLDER holds the measured cells; see docs/explanation/papers.md
"""

import logging
import statistics
import sys
from pathlib import Path

import bmsd
from bmsd.cli.comparison import run_all
from bmsd.estimators.names import NAMES
from papers.claims import A123, DATA, PANASONIC, MissingDataError, measured

OFF = -0.2
RECORDINGS = {
    "US06": (PANASONIC, "us06_25C"),
    "HWFET": (PANASONIC, "hwfet_25C"),
    "Mixed": (PANASONIC, "cycle3_25C"),
    "US06, 0 °C": (PANASONIC, "us06_0C"),
    "LFP": (A123, "udds_25C"),
}
WARM = ("US06", "HWFET", "Mixed")
CELLS = {PANASONIC: "panasonic-18650pf", A123: "a123-26650"}


def scores(data, folder, name):
    record = measured(data, folder, name)
    found = run_all(record, bmsd.load_cell(CELLS[folder]), NAMES, record.soc_ref[0] + OFF, 0.0)
    return {score.estimator: score for score in found.scores}


def main(data):
    logging.disable(logging.WARNING)
    found = {title: scores(data, *place) for title, place in RECORDINGS.items()}
    titles = ("Method", *found, "Outside 2σ", "Cost, µs")
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for method in NAMES:
        warm = [found[title][method] for title in WARM]
        figures = [f"{100 * each[method].rmse:.1f}" for each in found.values()]
        outside = statistics.mean(score.outside_2_sigma for score in warm)
        cost_us = min(score.update_us for score in warm)
        print(f"| `{method}` | {' | '.join(figures)} | {100 * outside:.0f} % | {cost_us:.1f} |")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA)
    except MissingDataError as missing:
        sys.exit(f"This {missing}.")
