"""The accuracy that a user with no lab gets: python -m benchmarks.no_lab DATA"""

import logging

from harness.measured import run_on_data
from harness.no_lab import MAKES, figures_of, used_cells


def main(data):
    logging.disable(logging.WARNING)
    print("| Cell | SOC, first drive | SOC, after two discharges | Outside 2σ, % | Capacity, % | Rated 25 % too high |")
    print("|---" * 6 + "|")
    for name, make in MAKES.items():
        print("| {} | {:.1f} | {:.1f} | {:.0f} | {:+.1f} | {:+.1f} |".format(name, *figures_of(data, make)), flush=True)
    print("Used LFP cells: median {:.1f} %, largest {:.1f} %, {:.0f} % outside 2σ".format(*used_cells(data)))


if __name__ == "__main__":
    run_on_data(main, __doc__)
