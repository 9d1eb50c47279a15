"""`bmsd compile`: what a first start would wait for, done by the installer."""

import dataclasses
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from bmsd.errors import BmsdError
from bmsd.estimators.names import checked_name

POLLED_PACK = "nissan-leaf"
"""Its cells come by ISO-TP, which the simulator's do not."""


def compile(
    estimator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Compile this one beside the default. May be repeated.")
    ] = None,
) -> None:
    """Compile for this machine now, so that no start has to."""
    estimators = [checked_name(name) for name in (None, *(estimator or ()))]

    from bmsd.jit import compile_for
    from bmsd.jit_cache import unkept

    count = compile_for(lambda: use_every_kernel(estimators))
    if unkept:
        raise BmsdError(
            f"the compiled code could not be kept in {unkept[0]}; "
            "set NUMBA_CACHE_DIR to a folder that can be written and has room"
        )
    print(f"Compiled {count} functions." if count else "Everything was compiled already.")


def use_every_kernel(estimators: Sequence[str]) -> None:
    """A little of all that `demo`, `run`, `replay` and `fleet` do."""
    from bmsd.bus.recorder import write_log
    from bmsd.documents import pack_document
    from bmsd.monitor.pipeline import Replay, try_out
    from bmsd.packfile.spec import load_pack
    from bmsd.sim.pack import SimulatedPack

    simulated = SimulatedPack(cell_count=2)
    specs = [dataclasses.replace(simulated.spec, estimator=name) for name in estimators]
    polled = load_pack(POLLED_PACK)
    for spec in (*specs, polled):
        try_out(spec)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "drive.log")
        write_log(log, [simulated.advance(40)])
        replay = Replay([log], specs)
        for _ in replay.play():
            pack_document(replay.pipelines[0].monitor.snapshot())
