"""`bmsd replay`"""

import itertools
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from bmsd.cli import options, serving
from bmsd.cli.outputs import guard_outputs, pack_inputs, recordings
from bmsd.cli.recordings import progress
from bmsd.errors import BmsdError
from bmsd.service.signals import exit_at_once_on_stop, exit_status

if TYPE_CHECKING:
    from bmsd.monitor.pipeline import Replay
    from bmsd.service.playback import Playback
    from bmsd.snapshot.pack import Snapshot

log = logging.getLogger(__name__)

EVERY_S = 1.0

Outputs: TypeAlias = tuple[Path | None, Path | None, Path | None]
"""The files of --out, --pack-out and --save-cell."""


def replay(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="A log or a table, in one file or several; - is standard input."),
    ],
    pack: options.Packs,
    as_json: options.Json = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write every cell's estimates over time.")] = None,
    pack_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the pack's own figures over time: .csv or .parquet.")
    ] = None,
    save_cell: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the cell model that was learned, as a cell file.")
    ] = None,
    every: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time between two samples in --out and --pack-out.")
    ] = EVERY_S,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Run at X times the recorded speed, instead of at full speed.")
    ] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Serve the estimates, and go on after the end.")] = False,
    state_dir: serving.KeptState = None,
    rate: options.Rate = None,
    cell_count: options.CellCount = None,
    cell_model: options.CellModel = None,
    capacity_ah: options.CapacityAh = None,
    estimator: options.Estimator = None,
    no_learn: options.NoLearn = False,
    host: serving.Host = None,
    port: serving.Port = None,
    allow_origin: serving.AllowOrigin = None,
    allow_no_token: serving.AllowNoToken = False,
    tls_cert: serving.TlsCert = None,
    tls_key: serving.TlsKey = None,
    mqtt: serving.Mqtt = None,
) -> None:
    """Estimate every cell from a recording."""
    exit_at_once_on_stop(serving=serve)
    serving.check_positive("--speed", speed)
    serving.check_positive("--every", every)
    mqtt_flag = mqtt and mqtt != os.environ.get("BMSD_MQTT")
    if not serve and (host or port is not None or allow_origin or allow_no_token or tls_cert or tls_key or mqtt_flag):
        raise BmsdError("a server option is given, but nothing is served; add --serve")
    if save_cell and len(pack) > 1:
        raise BmsdError("--save-cell writes one pack's model; give one --pack")
    if save_cell and not save_cell.resolve().parent.is_dir():
        raise BmsdError(
            f"{save_cell}: there is no folder {save_cell.parent}; make it, or give --save-cell another path"
        )
    outlets = serving.open_outlets(host, port, allow_origin, allow_no_token, tls_cert, tls_key, mqtt) if serve else None

    from bmsd.monitor.pipeline import Replay, warm_up
    from bmsd.packfile.spec import load_pack
    from bmsd.service.playback import Playback
    from bmsd.store.store import HISTORY_MB, Store
    from bmsd.store.tiers import SAMPLE_EVERY_S
    from bmsd.table_file import check_table_path

    specs = [
        load_pack(
            name,
            cell_count=cell_count,
            cell_model=cell_model,
            capacity_ah=capacity_ah,
            estimator=estimator,
            learn=False if no_learn else None,
        )
        for name in pack
    ]
    of_packs = (each for spec in specs for each in pack_inputs(spec, cell_model))
    tls = (("the certificate", tls_cert), ("the key", tls_key))
    if pack_out:
        check_table_path(pack_out)
    outs = out, pack_out, save_cell
    guard_outputs(
        {"--out": out, "--pack-out": pack_out, "--save-cell": save_cell},
        itertools.chain(recordings(logs), of_packs, tls),
        state_dir,
    )
    sample_every_s = every if out or pack_out or serve else SAMPLE_EVERY_S if state_dir else None
    recording = Replay(logs, specs, rate_hz=rate, sample_every_s=sample_every_s)
    for pipeline in recording.pipelines:
        warm_up(pipeline.spec)
    with Store(state_dir, HISTORY_MB if serve or state_dir else 0) as store:
        playback = Playback(recording, store, speed, sample_every_s)
        if outlets:
            outlets.serve(
                playback.daemon,
                lambda: _play_and_stay(playback, recording, outs, as_json),
                sys.stderr if as_json else sys.stdout,
            )
        else:
            playback.daemon.run(_play(playback, recording, outs, as_json))
    if store.problem:
        raise BmsdError(f"{store.problem}; what this replay learned is not saved")
    if not serve and not playback.ended and playback.daemon.stop_signal:
        raise typer.Exit(exit_status(playback.daemon.stop_signal))


async def _play_and_stay(playback: "Playback", recording: "Replay", outs: Outputs, as_json: bool) -> None:
    import asyncio

    await _play(playback, recording, outs, as_json)
    if playback.ended:
        log.info("The recording has ended. Still serving; Ctrl-C stops.")
        await asyncio.Event().wait()


async def _play(playback: "Playback", recording: "Replay", outs: Outputs, as_json: bool) -> None:
    """A stop keeps the results so far, since a pipe from a live bus has no other end."""
    import asyncio

    from bmsd.cli.summary import summary
    from bmsd.service.sample_files import sample_files

    packs = playback.daemon.packs.values()
    out, pack_out, save_cell = outs
    with sample_files(out, pack_out) as write, progress(recording) as progressed:
        try:
            await playback.run(write, progressed)
        except asyncio.CancelledError:
            if not any(pack.version for pack in packs):
                raise
            log.warning("Stopped before the end; the results are of the part that was read.")
    if as_json:
        text = "\n".join(pack.json().decode() for pack in packs)
    else:
        text = "\n\n".join(summary(pack.snapshot(), pack.counts, playback.duration_s) for pack in packs)
    sys.stdout.buffer.write(f"{text}\n".encode("utf-8" if as_json else sys.stdout.encoding, "replace"))
    sys.stdout.flush()
    if save_cell:
        _save_cell(next(iter(packs)).snapshot(), save_cell)


def _save_cell(snapshot: "Snapshot", path: Path) -> None:
    from bmsd.analytics.learned import known_so_far, model_to_share
    from bmsd.cell.file import write_cell

    write_cell(model_to_share(snapshot), path)
    log.info("Wrote %s. %s", path, known_so_far(snapshot))
