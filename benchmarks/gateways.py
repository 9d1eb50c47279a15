"""What a fleet costs its servers: 10,000 stand-in gateways against a real Mosquitto, then a real Prometheus.

python -m benchmarks.gateways [COUNT]      Linux only; all on loopback; about four minutes

Each stand-in sends what bmsd made of one simulated 96-cell pack, without the figures of single cells.
"""

import contextlib
import gzip
import json
import resource
import subprocess
import sys
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.footprint import running_pack, scrape_reading
from benchmarks.speed.measure import peak_mb, share_of_a_core
from bmsd.service.metrics import CONTENT_TYPE, render
from bmsd.service.mqtt.messages import state_messages
from bmsd.service.mqtt.settings import MqttSettings
from harness.broker import HOST, Broker
from harness.system import ROOT, free_port, wait_for

ROUNDS = 4
SCRAPE_EVERY_S = 60
SPARE_FILES = 200


def mqtt(folder, pipeline, count):
    """A connection for each gateway, and one subscriber to all."""
    every_s, snapshot = MqttSettings(host=HOST).every_s, pipeline.monitor.snapshot()
    [(topic, payload)] = state_messages(MqttSettings(host=HOST, topic="bmsd/van-{}"), snapshot)
    with Broker("mosquitto", folder) as broker, broker.listener() as heard:
        clients = [Client(CallbackAPIVersion.VERSION2) for _ in range(count)]
        for client in clients:
            client.connect(HOST, broker.port, keepalive=3600)
        wait_for(
            lambda: all(client.is_connected() or client.loop_read() or client.is_connected() for client in clients)
        )

        def publish():
            start_s = time.monotonic()
            for turn in range(ROUNDS * count):
                time.sleep(max(start_s + turn * every_s / count - time.monotonic(), 0))
                clients[turn % count].publish(topic.format(turn % count), payload, retain=True)

        start_s = time.monotonic()
        share = share_of_a_core(broker.process.pid, publish)
        rate = ROUNDS * count / (time.monotonic() - start_s)
        heard.catch_up()
        print(
            f"Mosquitto, {count:,} connections: {rate:,.0f} messages and {rate * len(payload) / 1e6:.1f} MB a second; "
            f"{len(heard.messages):,} of {ROUNDS * count:,} delivered; {share:.0%} of a core, "
            f"{peak_mb(broker.process.pid):.0f} MB"
        )
        for client in clients:
            client.disconnect()


@contextlib.contextmanager
def metrics_server(text):
    """Gives the address at which every stand-in is scraped."""
    packed = gzip.compress(text)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(200)
            self.send_header("Content-Type", CONTENT_TYPE)
            self.send_header("Content-Encoding", "gzip")
            self.end_headers()
            self.wfile.write(packed)

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.socket.listen(1024)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"{HOST}:{server.server_port}"
        server.shutdown()


def prometheus(folder, pipeline, count):
    """A target for each gateway, under the shipped alert rules. The first round makes the series; the next is timed."""
    listen = f"{HOST}:{free_port()}"

    def answer(query):
        with contextlib.suppress(httpx.HTTPError):
            response = httpx.get(f"http://{listen}/api/v1/query", params={"query": query}, trust_env=False, timeout=60)
            return sum(int(each["value"][1]) for each in response.raise_for_status().json()["data"]["result"])

    with metrics_server(render(scrape_reading(pipeline), False)) as address:
        targets = [{"targets": [address], "labels": {"instance": f"van-{k}"}} for k in range(count)]
        config = {
            "global": dict.fromkeys(("scrape_interval", "evaluation_interval"), f"{SCRAPE_EVERY_S}s"),
            "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
            "scrape_configs": [{"job_name": "bmsd", "static_configs": targets}],
        }
        (folder / "prometheus.yml").write_text(json.dumps(config))
        command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        with subprocess.Popen([*command, f"--web.listen-address={listen}", "--log.level=error"], cwd=folder) as server:
            try:
                time.sleep(SCRAPE_EVERY_S)
                wait_for(lambda: answer("count(up)") == count)
                share = share_of_a_core(server.pid, lambda: time.sleep(SCRAPE_EVERY_S))
                print(
                    f"Prometheus, {count:,} targets every {SCRAPE_EVERY_S} s: {answer('sum(up)'):,} up, "
                    f"{answer('sum(scrape_samples_scraped)'):,} series; {share:.0%} of a core, "
                    f"{peak_mb(server.pid):,.0f} MB"
                )
            finally:
                server.kill()


def main(count):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most_files < count + SPARE_FILES:
        sys.exit(f"{count:,} connections need more open files than {most_files:,}; raise `ulimit -Hn`, or give a COUNT")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    _, pipeline = running_pack()
    with tempfile.TemporaryDirectory() as folder:
        mqtt(Path(folder), pipeline, count)
        prometheus(Path(folder), pipeline, count)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
