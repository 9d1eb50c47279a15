"""`bmsd demo`"""

import dataclasses
import sys
from typing import Annotated

import typer

from bmsd.cli import options, serving
from bmsd.service.signals import exit_at_once_on_stop


def demo(
    seed: Annotated[int, typer.Option(metavar="N", help="Each seed gives other cells and other drives.")] = 0,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Simulated seconds for each real second.  [default: 60]")
    ] = None,
    cell_count: Annotated[int, typer.Option(metavar="N", help="Cells in series.")] = 96,
    cell_model: options.CellModel = None,
    capacity_ah: options.CapacityAh = None,
    estimator: options.Estimator = None,
    state_dir: serving.KeptState = None,
    host: serving.Host = None,
    port: serving.Port = None,
    allow_origin: serving.AllowOrigin = None,
    allow_no_token: serving.AllowNoToken = False,
    tls_cert: serving.TlsCert = None,
    tls_key: serving.TlsKey = None,
    mqtt: serving.Mqtt = None,
) -> None:
    """Serve a simulated pack with one weak cell."""
    exit_at_once_on_stop(serving=True)
    serving.check_positive("--speed", speed)
    outlets = serving.open_outlets(host, port, allow_origin, allow_no_token, tls_cert, tls_key, mqtt)

    from bmsd.jit import compile_for
    from bmsd.monitor.pipeline import try_out
    from bmsd.service.demo import Demo
    from bmsd.sim.pack import DEMO_SPEED, SimulatedPack
    from bmsd.store import Store

    def try_a_small_pack() -> None:
        small = SimulatedPack(2, cell_model=cell_model, capacity_ah=capacity_ah)
        try_out(dataclasses.replace(small.spec, estimator=estimator))

    compile_for(try_a_small_pack)  # the simulator's kernels beside the monitor's, and not before them
    simulated = SimulatedPack(cell_count, seed, cell_model=cell_model, capacity_ah=capacity_ah)
    with Store(state_dir) as store:
        source = Demo(simulated, speed or DEMO_SPEED, estimator, store)
        outlets.serve(source.daemon, source.run, sys.stdout)
