"""What a gateway with 96 cells sends to Prometheus and MQTT: `python -m benchmarks.footprint`."""

import dataclasses
import gzip
import statistics
import time

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from bmsd.monitor.pipeline import Pipeline
from bmsd.service.metrics import render
from bmsd.service.metrics.reading import BusReading, PackReading, Reading, StoreReading
from bmsd.service.mqtt.messages import state_messages
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.sim.pack import SimulatedPack

MQTT_HEADER_BYTES = 5
"""The header of a PUBLISH of this size at QoS 0, without its topic."""


def running_pack():
    simulated = SimulatedPack(96)
    pipeline = Pipeline(simulated.spec)
    pipeline.feed(simulated.advance(4 * 3600))
    return pipeline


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
    warm = running_pack()
    prometheus(warm)
    mqtt(warm)
