"""Print each paper's claims beside our figures, as Markdown."""

import argparse
import inspect
import sys
from pathlib import Path

from harness.measured import GUIDE, MissingDataError
from papers import guo, pacer, plett, windarko, zhang
from papers.claims import Claim

EXPERIMENTS = (
    pacer.simulated,
    windarko.on_measured,
    plett.on_measured,
    zhang.simulated,
    zhang.rising_resistance,
    zhang.identification,
    zhang.on_measured,
    guo.on_measured,
)
"""Each takes the data folder and gives its claims. Its docstring is printed above them."""


def markdown(claims: list[Claim]) -> str:
    rows = [("Claim", "Paper", "bmsd", "Reproduced")]
    rows += [(claim.what, claim.published, claim.ours, "yes" if claim.holds else "NO") for claim in claims]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m papers", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"), help=f"the folder of public recordings; see {GUIDE}")
    data = parser.parse_args().data
    print("The first run compiles every method, which takes a minute or two.\n", file=sys.stderr)
    verdicts, not_run = [], 0
    for experiment in EXPERIMENTS:
        print(inspect.getdoc(experiment).replace("\n\n", "\n"), end="\n\n", flush=True)
        try:
            claims = experiment(data)
        except MissingDataError as missing:
            not_run += 1
            print(f"NOT RUN: it {missing}.\n")
        else:
            verdicts += [claim.holds for claim in claims]
            print(markdown(claims), end="\n\n")
    print(f"{sum(verdicts)} of {len(verdicts)} claims reproduced.")
    if not_run:
        print(f"{not_run} of {len(EXPERIMENTS)} experiments need measured data: see {GUIDE}.")


if __name__ == "__main__":
    main()
