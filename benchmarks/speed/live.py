"""The daemon under load, in a process of its own. The load comes from this one, on the same machine."""

import asyncio
import dataclasses
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from websockets.asyncio.client import connect

from benchmarks.speed.adapter import PacedAdapter, daemon, frames_decoded
from benchmarks.speed.measure import Row, share_of_a_core
from benchmarks.speed.traffic import PACK, STATUS_ID, TICK_S
from bmsd.bus.frames import concatenate
from bmsd.service.saving import SHORTEST_S
from bmsd.sim.pack import SimulatedPack

SECONDS = 20
SETTLE_S = 1.0
"""After the last frame. What has not been decoded by then counts as lost."""
SATURATED_HZ = 8000
CLIENTS, CLIENT_HZ = 100, 10
STATUS_HZ = 100
PACKS, IDS_A_PACK = 313, 4
REQUEST_EVERY_S = 0.02


def saturated_bus(traffic):
    frames = traffic.frames(SECONDS, pairs_a_tick=round(SATURATED_HZ * TICK_S / 2))
    with daemon(traffic.folder, [f'pack = "{PACK}"']) as (service, adapter):
        share = share_of_a_core(service.process.pid, lambda: adapter.play(frames))
        time.sleep(SETTLE_S)
        lost = len(frames) - frames_decoded(service)
    yield Row(
        f"Live, {SATURATED_HZ:,} frames/s over slcan (a saturated 1 Mbit/s bus), all of them the pack's",
        f"{lost:.0f} of {len(frames):,} lost, {share:.0%} of a core",
        _peer_on_a_saturated_bus(traffic, frames),
    )


def _peer_on_a_saturated_bus(traffic, frames):
    frames = frames[: len(frames) // 4]
    with PacedAdapter() as adapter:
        command = [sys.executable, "-m", "benchmarks.speed.peer", adapter.channel, traffic.spec.layout.dbcs[0]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as listener:
            adapter.plug_in()
            listener.stdout.readline()
            share = share_of_a_core(listener.pid, lambda: adapter.play(frames))
            time.sleep(SETTLE_S)
            listener.kill()
            count = int((listener.stdout.read().split() or [0])[-1])
    return f"keeps up with {count / len(frames):.0%}, at {share:.0%} of a core (python-can, cantools; no filter)"


def stream_clients(traffic):
    """Each status frame carries its number as the pack's voltage, so that a document tells which it has seen.

    A frame's delay runs from its sending until a client has a document with it or a later one.
    """
    frames = traffic.frames(SECONDS, pairs_a_tick=round(STATUS_HZ * TICK_S))
    status = np.flatnonzero(frames.can_id == STATUS_ID)
    words = frames.data.view("<u2")
    first_word = int(words[0, 0])
    words[status, 0] = first_word + np.arange(len(status))
    with daemon(traffic.folder, [f'pack = "{PACK}"']) as (service, adapter):
        url = f"ws{service.url.removeprefix('http')}/api/v1/packs/{PACK}/stream?hz={CLIENT_HZ}"
        sent_s, heard, share = asyncio.run(_listen(url, service.process.pid, lambda: adapter.play(frames)))
    delays_s = []
    for arrival_s, pack_v in (np.array(documents).T for documents in heard):
        first_with = np.searchsorted(np.rint(100 * pack_v) - first_word, np.arange(len(status)))
        delays_s.append(np.append(arrival_s, np.inf)[first_with] - sent_s[status])
    median_ms, p99_ms = 1000 * np.percentile(np.concatenate(delays_s), [50, 99], method="higher")
    yield Row(
        f"Live, 96 cells and {CLIENTS} stream clients at {CLIENT_HZ} Hz: frame to client",
        f"{p99_ms:.0f} ms at the 99th percentile, {median_ms:.0f} ms median; {share:.0%} of a core",
        f"{990 / CLIENT_HZ:.0f} ms is the wait for the next document alone",
    )


async def _listen(url, pid, play):
    async def client(connection, documents):
        while True:
            text = await connection.recv(decode=False)
            if match := re.search(rb'"bms_voltage_v": ?([\d.]+)', text):
                documents.append((time.monotonic(), float(match[1])))

    heard = [[] for _ in range(CLIENTS)]
    connections = [await connect(url, proxy=None) for _ in heard]
    tasks = [asyncio.create_task(client(*each)) for each in zip(connections, heard, strict=True)]
    sent_s = []
    share = await asyncio.to_thread(share_of_a_core, pid, lambda: sent_s.extend(play()))
    await asyncio.sleep(SETTLE_S)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*(connection.close() for connection in connections))
    return np.array(sent_s), heard, share


def many_packs(traffic):
    """Like packs on one bus, each with its own ids. Requests go in turn to a pack, its cells, and the list of all.

    It lasts until every pack has been saved, and holds every filter's start, which is the daemon's busiest time.
    """
    one = SimulatedPack().advance(SHORTEST_S + SECONDS / 2)
    frames = concatenate(
        dataclasses.replace(one, time_s=one.time_s + k / PACKS, can_id=one.can_id + np.uint32(IDS_A_PACK * k))
        for k in range(PACKS)
    )
    frames = frames[np.argsort(frames.time_s, kind="stable")]
    tables = [f'pack = "bmsd"\nname = "p{k}"\nid_offset = {IDS_A_PACK * k}' for k in range(PACKS)]
    waits_s = []

    def load():
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(adapter.play, frames)
            while not playing.done():
                path = (f"/p{len(waits_s) % PACKS}", f"/p{len(waits_s) % PACKS}/cells", "")[len(waits_s) // 2 % 3]
                start_s = time.monotonic()
                service.get(f"/api/v1/packs{path}").raise_for_status()
                waits_s.append(time.monotonic() - start_s)
                time.sleep(REQUEST_EVERY_S)

    with daemon(traffic.folder, tables) as (service, adapter):
        share = share_of_a_core(service.process.pid, load)
        time.sleep(SETTLE_S)
        lost, memory_mb = len(frames) - frames_decoded(service), service.memory_mb()
    median_ms, p99_ms = 1000 * np.percentile(waits_s, [50, 99])
    yield Row(
        f"Live, {96 * PACKS:,} cells in {PACKS} packs at 1 Hz",
        f"{lost:.0f} frames behind; REST {p99_ms:.0f} ms at the 99th percentile, {median_ms:.0f} ms median, "
        f"{1000 * max(waits_s):.0f} ms at worst; {share:.0%} of a core, {memory_mb:.0f} MB",
    )
