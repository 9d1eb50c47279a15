"""Every estimator on measured cells, as the tables of docs/explanation/estimators.md.

python -m benchmarks.methods DATA      docs/guides/public-data.md describes the folder DATA
"""

import logging
import statistics

import bmsd
from bmsd.estimators.names import NAMES
from bmsd.single_cell.comparison import run_all
from harness.measured import A123, MODELS, PANASONIC, measured, run_on_data

OFF = -0.2
RECORDINGS = {
    "US06": (PANASONIC, "us06_25C"),
    "HWFET": (PANASONIC, "hwfet_25C"),
    "Mixed": (PANASONIC, "cycle3_25C"),
    "US06, 0 °C": (PANASONIC, "us06_0C"),
    "LFP": (A123, "udds_25C"),
}
WARM = ("US06", "HWFET", "Mixed")


def scores(data, folder, name):
    record = measured(data, folder, name)
    found = run_all(record, bmsd.load_cell(MODELS[folder]), NAMES, record.soc_ref[0] + OFF, 0.0)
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
    run_on_data(main, __doc__)
