"""Whole commands: their memory, their start, and a fleet."""

import compileall
import dataclasses
import statistics
import subprocess
import sys
import time

from benchmarks.speed.adapter import daemon
from benchmarks.speed.measure import Row, peak_mb
from benchmarks.speed.traffic import LOG_HOURS, PACK, TICK_S
from bmsd.bus.recorder import write_log
from bmsd.cores import core_count
from bmsd.monitor.pipeline import warm_up
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Archive
from harness.process import started
from harness.system import ROOT

BMSD = (sys.executable, "-m", "bmsd")
MONTH, YEAR, HOURS_A_DAY, SLOW_PERIOD_S = 30, 365, 1, 30
STARTS = 5
FLEET_PACKS = 20


def _run(*command):
    """The seconds that a command takes, and its peak memory."""
    start_s, memory_mb = time.monotonic(), 0.0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as running:
        while running.poll() is None:
            memory_mb = max(peak_mb(running.pid), memory_mb)
            time.sleep(0.005)
    assert running.returncode == 0, command
    return time.monotonic() - start_s, memory_mb


def _working_day(pack, day):
    """The next hours of use. For the rest of each day the bus sleeps."""
    frames = pack.advance(3600 * HOURS_A_DAY)
    return dataclasses.replace(frames, time_s=frames.time_s + day * 3600 * (24 - HOURS_A_DAY))


def memory(traffic):
    replay = (*BMSD, "replay", "--json", "--pack")
    _run(*replay, PACK, traffic.log)  # compiling takes memory, and is done once
    with daemon(traffic.folder, [f'pack = "{PACK}"']) as (service, adapter), service.stream(PACK):
        adapter.play(traffic.frames(5, pairs_a_tick=10))
        service.get("/metrics")
        live_mb = peak_mb(service.process.pid)
    yield Row("Memory of the daemon, 96 cells", f"{live_mb:.0f} MB")

    short_mb, long_mb = (_run(*replay, PACK, path)[1] for path in (traffic.log, traffic.write("long.log", 10)))
    yield Row(f"Memory of a replay: {LOG_HOURS} hours of log, then ten times that", f"{short_mb:.0f}, {long_mb:.0f} MB")


def year(traffic):
    """Each in one process, so that whatever grows with time shows."""
    log, peaks_mb = traffic.folder / "days.log", []
    for days in (1, MONTH, YEAR):  # the first compiles
        pack, state = SimulatedPack(period_s=SLOW_PERIOD_S), traffic.folder / f"{days}-days"
        write_log(log, (_working_day(pack, day) for day in range(days)))
        flags = ("--pack", "bmsd", "--cell-model", "generic-nmc", "--state-dir", state)
        peaks_mb.append(_run(*BMSD, "replay", log, *flags)[1])
    assert Archive(state).saved("bmsd")["learner"]["lesson"], "no cell model was learned"
    state_mb = sum(path.stat().st_size for path in state.iterdir()) / 1e6
    yield Row(
        "Memory with learning and history, 96 cells used an hour a day: a simulated month, then a year",
        f"{peaks_mb[1]:.0f}, {peaks_mb[2]:.0f} MB; {state_mb:.0f} MB on disk",
    )


def _start_to_ready_s(*command, env=None):
    start_s = time.monotonic()
    with started(*command, env=env) as service:
        service.wait_until_serving()
        while not service.get("/readyz").is_success:
            time.sleep(0.01)
        return time.monotonic() - start_s


def start_up(traffic):
    def median_s(*command):
        return statistics.median(_run(*command)[0] for _ in range(STARTS))

    compileall.compile_dir(ROOT / "bmsd", quiet=1)  # as installing does
    first_s = _start_to_ready_s("demo", env={"NUMBA_CACHE_DIR": str(traffic.folder / "no-kernels-yet")})
    yield Row("`bmsd demo` to ready, the first time, when it compiles", f"{first_s:.0f} s")
    run = ("run", "--pack", PACK, "--interface", "virtual", "--channel", "bench")
    _start_to_ready_s(*run)  # compiles
    ready_s = statistics.median(_start_to_ready_s(*run) for _ in range(STARTS))
    imports = "import sys; sys.modules['asammdf'] = None; import cantools, fastapi, numba, uvicorn"
    floor = f"{median_s(sys.executable, '-c', imports):.1f} s (importing cantools, FastAPI, numba, uvicorn)"
    yield Row("Start to ready, once compiled", f"{ready_s:.1f} s", floor)
    help_s, floor_s = median_s(*BMSD, "--help"), median_s(sys.executable, "-c", "import typer")
    yield Row("`bmsd --help`", f"{help_s:.2f} s", f"{floor_s:.2f} s (importing typer)")


def fleet(traffic):
    warm_up(traffic.spec)
    folder = traffic.folder / "fleet"
    for pack in range(FLEET_PACKS):
        (folder / str(pack)).mkdir(parents=True)
        (folder / str(pack) / "drive.log").symlink_to(traffic.log)
    command = (*BMSD, "fleet", folder, "--pack", PACK, "--out", traffic.folder / "fleet.csv")
    alone_s = _run(*command, "--jobs", 1, "--state-dir", traffic.folder / "one-job")[0]
    first_s, again_s = _run(*command)[0], _run(*command)[0]
    rate = FLEET_PACKS * LOG_HOURS * 3600 * 2 / TICK_S / first_s
    work = f"`bmsd fleet`, {FLEET_PACKS} packs of {LOG_HOURS} hours on {core_count()} cores, start-up included"
    yield Row(
        work,
        f"{first_s:.1f} s, {rate:,.0f} frames/s; a second run {again_s:.1f} s",
        f"{alone_s:.1f} s (`--jobs 1`)",
    )
