"""Fill numba's cache with what `demo`, `run` and `replay` use, so that their first start is quick.

python deploy/precompile.py ["ESTIMATOR ..."]      those named are compiled beside the default
"""

import dataclasses
import sys
import tempfile
from pathlib import Path

from bmsd.bus.recorder import write_log
from bmsd.documents import pack_document
from bmsd.monitor.pipeline import Replay, warm_up
from bmsd.packfile.spec import load_pack
from bmsd.sim.pack import SimulatedPack

POLLED_PACK = "nissan-leaf"
"""Its cells come by ISO-TP, which the simulator's do not."""


def main(estimators: list[str]) -> None:
    simulated = SimulatedPack(cell_count=4)
    specs = [dataclasses.replace(simulated.spec, estimator=name) for name in (None, *estimators)]
    for spec in (*specs, load_pack(POLLED_PACK)):
        warm_up(spec)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "drive.log")
        write_log(log, [simulated.advance(60)])
        replay = Replay([log], specs)
        for _ in replay.play():
            pack_document(replay.pipelines[0].monitor.snapshot())


if __name__ == "__main__":
    main(" ".join(sys.argv[1:]).split())
