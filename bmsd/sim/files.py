"""A simulation as files: the log, and the truth beside it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from bmsd.bus.frames import Frames
from bmsd.bus.recorder import write_log
from bmsd.files import replacing
from bmsd.sim.pack import SimulatedPack, Truth

TRUTH_EVERY_S = 60.0


def truth_path(log: Path) -> Path:
    """drive.truth.csv, for drive.log or drive.log.gz."""
    return log.with_name(Path(log.name.removesuffix(".gz")).stem + ".truth.csv")


def write_simulation(
    pack: SimulatedPack, seconds: float, log: Path, truth: Path | None, progress: Callable[[float], None]
) -> None:
    """Write the next `seconds`. `progress` is told each stretch of simulated time as it is done."""

    def batches(table: TextIO | None) -> Iterator[Frames]:
        left_s = seconds
        while left_s > 0:
            step_s = min(left_s, TRUTH_EVERY_S)
            yield pack.advance(step_s)
            if table:
                table.writelines(_rows(pack.truth()))
            left_s -= step_s
            progress(step_s)

    if truth is None:
        write_log(log, batches(None))
        return
    with replacing(truth) as table:
        table.write("time_s,cell,soc,r0_ohm,capacity_ah,temperature_c\n")
        write_log(log, batches(table))


def _rows(truth: Truth) -> Iterator[str]:
    columns = (truth.soc.tolist(), truth.r0_ohm.tolist(), truth.capacity_ah.tolist(), truth.temperature_c.tolist())
    for cell, (soc, r0_ohm, capacity_ah, temperature_c) in enumerate(zip(*columns, strict=True)):
        yield f"{truth.time_s:.3f},{cell},{soc:.5f},{r0_ohm:.5g},{capacity_ah:.5g},{temperature_c:.2f}\n"
