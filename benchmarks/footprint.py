"""What a gateway with 96 cells costs: bytes written to its disk, and bytes sent to Prometheus and MQTT.

python -m benchmarks.footprint [FOLDER]      FOLDER is on the disk to measure; Linux only
"""

import dataclasses
import gzip
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from bmsd.monitor.pipeline import Pipeline
from bmsd.service.metrics import render
from bmsd.service.metrics.reading import BusReading, PackReading, Reading, StoreReading
from bmsd.service.mqtt.messages import state_messages
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Store
from bmsd.store.history import Query
from bmsd.store.tiers import SAMPLE_EVERY_S, TIERS

DAY_S = 86_400
MQTT_HEADER_BYTES = 5
"""The header of a PUBLISH of this size at QoS 0, without its topic."""


def running_pack():
    simulated = SimulatedPack(96)
    pipeline = Pipeline(simulated.spec, sample_every_s=SAMPLE_EVERY_S)
    pipeline.feed(simulated.advance(4 * 3600))
    return simulated, pipeline


def bytes_sent_to_disk():
    """As the kernel counts them: whole pages. The file system's own journal comes on top."""
    return int(re.search(r"^write_bytes: (\d+)", Path("/proc/self/io").read_text(), re.MULTILINE)[1])


def fill_every_tier(store, name, samples):
    """Ten years of the past, so that the day measured has to thin as well as add."""
    times_s = {samples[0].now_s // step_s * step_s - k * step_s for step_s, rows in TIERS[1:] for k in range(2 * rows)}
    for k, time_s in enumerate(sorted(times_s)):
        store.add(name, [dataclasses.replace(samples[k % len(samples)], now_s=time_s)])


def disk(parent, checkpoint_s):
    simulated, pipeline = running_pack()
    monitor, name = pipeline.monitor, pipeline.spec.name
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        with Store(Path(folder)) as store:
            fill_every_tier(store, name, monitor.take_samples())
        with Store(Path(folder)) as store:
            before = bytes_sent_to_disk()
            for _ in range(DAY_S // checkpoint_s):
                pipeline.feed(simulated.advance(checkpoint_s))
                store.add(name, monitor.take_samples(), monitor.take_alarm_events())
                writes = store.writes
                store.checkpoint(name, monitor.save())
                while store.writes == writes:
                    time.sleep(0.001)
            written, size = bytes_sent_to_disk() - before, sum(path.stat().st_size for path in Path(folder).iterdir())
            query_ms = cpu_ms(lambda: store.history(name, Query(), slice(0, 1)))
            assert not store.failed_writes
    print(
        f"checkpoint_s = {checkpoint_s}: {written / 1e6:.0f} MB written a day; {size / 1e6:.0f} MB on disk after ten "
        f"years; one cell's whole history in {query_ms:.0f} ms"
    )


def cpu_ms(work):
    spent_s = []
    for _ in range(7):
        began_s = time.process_time()
        work()
        spent_s.append(time.process_time() - began_s)
    return 1000 * statistics.median(spent_s)


def scrape_reading(pipeline):
    pack = PackReading(pipeline.monitor.snapshot(), dataclasses.asdict(pipeline.counts))
    return Reading([pack], {"socketcan can0": BusReading(True, 0)}, StoreReading(True, 1, 0, 0))


def prometheus(pipeline):
    reading = scrape_reading(pipeline)
    for cells in (False, True):
        text = render(reading, cells)
        families = list(text_string_to_metric_families(text.decode()))
        registry = type("Registry", (), {"collect": staticmethod(lambda families=families: families)})
        print(
            f"scrape, cells={cells}: {sum(len(family.samples) for family in families)} series, "
            f"{len(text) / 1e3:.1f} kB, {len(gzip.compress(text, 1)) / 1e3:.1f} kB gzipped; "
            f"{cpu_ms(lambda cells=cells: render(reading, cells)):.1f} ms, against "
            f"{cpu_ms(lambda registry=registry: generate_latest(registry)):.1f} ms for prometheus_client to format them"
        )


def mqtt(pipeline):
    for cells in (False, True):
        settings = MqttSettings(host="broker", topic="bmsd/van-1234", cells=cells)
        messages = list(state_messages(settings, pipeline.monitor.snapshot()))
        size = sum(MQTT_HEADER_BYTES + len(topic) + len(payload) for topic, payload in messages)
        print(
            f"MQTT, cells={cells}: {len(messages)} messages and {size / 1e3:.2f} kB a round; "
            f"that is {len(messages) / settings.every_s:g} messages and {size / settings.every_s:.0f} bytes a second"
        )


if __name__ == "__main__":
    _, warm = running_pack()
    prometheus(warm)
    mqtt(warm)
    for every_s in (30, 300):
        disk(sys.argv[1] if len(sys.argv) > 1 else ".", every_s)
