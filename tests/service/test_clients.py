"""Clients that stall, crowd in or ask for nonsense, and clients with needs of their own: TLS, and a browser."""

import contextlib
import json
import socket
import ssl
import subprocess
import sys

import httpx
import pytest
from websockets.client import ClientProtocol
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame
from websockets.uri import parse_uri

from bmsd.service import server, stream
from harness.process import PATIENCE_S, serving
from tests.support import library, program, wait_for

pytestmark = pytest.mark.slow


def dial(service):
    return socket.create_connection(("127.0.0.1", service.url.rpartition(":")[2]), PATIENCE_S)


def clients(service):
    (line,) = (line for line in service.get("/metrics").text.splitlines() if line.startswith("bmsd_stream_clients"))
    return float(line.split()[1])


@contextlib.contextmanager
def stalled_client(service):
    """Gives a function that starts to read at last, and yields each document's time."""
    protocol = ClientProtocol(parse_uri(f"ws{service.url[4:]}/api/v1/packs/demo/stream?hz=100"), max_size=None)
    protocol.send_request(protocol.connect())
    with dial(service) as line:
        line.sendall(b"".join(protocol.data_to_send()))

        def times_s():
            while data := line.recv(65536):
                protocol.receive_data(data)
                texts = (e.data for e in protocol.events_received() if isinstance(e, Frame) and e.opcode == 1)
                yield from (json.loads(text)["time_s"] for text in texts)

        yield times_s


def test_clients_that_stop_reading_cost_no_memory_hold_up_nobody_and_get_no_backlog():
    with serving("demo", "--cell-count", 400, "--speed", 1) as service, contextlib.ExitStack() as stack:
        service.pack("demo", until=lambda pack: pack["status"] == "ok")
        stalled = [stack.enter_context(stalled_client(service)) for _ in range(20)]
        with service.stream("demo", "?hz=100") as reader:
            for _ in range(20):
                reader.recv(PATIENCE_S)
            before_mb = service.memory_mb()
            texts = [reader.recv(PATIENCE_S) for _ in range(100)]
        assert 20 * sum(map(len, texts)) > 200e6  # what queues for them would now hold
        assert service.memory_mb() - before_mb < 10
        assert clients(service) >= 20
        newest_s = json.loads(texts[-1])["time_s"]
        assert next(old for old, time_s in enumerate(stalled[0]()) if time_s >= newest_s) <= 4
        assert service.stop() == 0


def test_past_its_limits_it_refuses_and_it_drops_clients_that_say_nothing(drive):
    with serving("replay", *drive, "--serve", token="s3cret") as service:
        with contextlib.ExitStack() as stack:
            for _ in range(stream.MAX_CLIENTS):
                stack.enter_context(service.stream("bmsd")).recv(PATIENCE_S)
            with service.stream("bmsd") as one_more, pytest.raises(ConnectionClosed, match="1013"):
                one_more.recv(PATIENCE_S)
        wait_for(lambda: clients(service) == 0)

        with contextlib.ExitStack() as stack:
            mute = stack.enter_context(service.stream("bmsd", additional_headers={}))
            lines = [stack.enter_context(dial(service)) for _ in range(server.MAX_CONNECTIONS + 1)]
            lines[0].sendall(b"GET /healthz HTTP/1.1\r\nHost: local")
            assert lines[-1].recv(100).startswith(b"HTTP/1.1 503")
            with pytest.raises(ConnectionClosed, match="1008"):
                mute.recv(PATIENCE_S)
            assert [line.recv(100) for line in lines[:2]] == [b"", b""]
        assert service.json("/healthz")["alive"]


def test_a_crowd_cannot_use_up_a_low_limit_on_open_files():
    command = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", sys.executable, "-m", "bmsd"]
    with serving("demo", "--cell-count", 4, command=command) as service:
        with contextlib.ExitStack() as stack:
            lines = [stack.enter_context(dial(service)) for _ in range(400)]
            assert any(line.recv(100).startswith(b"HTTP/1.1 503") for line in reversed(lines))
        wait_for(lambda: service.get("/healthz").status_code == 200)
        assert "Too many open files" not in service.output


def test_schemathesis_finds_no_server_error_and_no_answer_unlike_its_description(tmp_path):
    library("schemathesis")
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with serving("demo", "--cell-count", 8, token="s3cret") as service:
        service.pack("demo", until=lambda pack: pack["status"] == "ok")
        # First any pack's name, then the one that lets a request get further.
        for settings in ("", '[parameters]\npack = "demo"'):
            (tmp_path / "schemathesis.toml").write_text(settings)
            command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", "--seed=1"]
            command += [f"--checks={checks}", "--max-examples=40", "--header=Authorization: Bearer s3cret"]
            command += ["--phases=coverage,fuzzing", "--suppress-health-check=all", f"--request-timeout={PATIENCE_S}"]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stdout + done.stderr
            assert "Tested: 18" in done.stdout
        assert "was reset" in service.output


def test_tls_carries_rest_and_the_stream_and_nothing_is_served_without_it(drive, tmp_path):
    request = (
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=bmsd -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
    )
    subprocess.run([program("openssl"), *request.split()], cwd=tmp_path, check=True, capture_output=True)
    trust = ssl.create_default_context(cafile=tmp_path / "cert")
    files = ("--tls-cert", tmp_path / "cert", "--tls-key", tmp_path / "key")
    with serving("replay", *drive, "--serve", *files, verify=trust) as service:
        assert service.url.startswith("https://")
        assert service.pack("bmsd")["name"] == "bmsd"
        with service.stream("bmsd", ssl=trust, origin=service.url) as secure:
            assert json.loads(secure.recv(PATIENCE_S))["name"] == "bmsd"
        with pytest.raises(httpx.TransportError):
            httpx.get(service.url.replace("https", "http") + "/healthz", trust_env=False)
        assert service.stop() == 0


def test_the_docs_page_works_with_no_outside_request(drive):
    playwright = library("playwright.sync_api").sync_api
    with serving("replay", *drive, "--serve", token="s3cret") as service, playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program("chromium")).new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        outside, errors = [], []
        page.route(lambda url: not url.startswith(service.url), lambda r: (outside.append(r.request.url), r.abort()))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(f"{service.url}/docs")
        page.get_by_role("button", name="Authorize", exact=True).click()
        page.locator(".modal-ux input").fill("s3cret")
        page.locator(".modal-ux button.authorize").click()
        page.locator(".modal-ux button.btn-done").click()
        page.get_by_text("List Packs").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        assert '"bmsd"' in page.locator(".live-responses-table .highlight-code").inner_text()
    assert (outside, errors) == ([], [])


def test_a_requests_head_has_one_limit_however_it_arrives():
    def answer(size, end="\r\n\r\n"):
        start = "GET /healthz?a=b HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\nCookie: "
        with dial(service) as line:
            line.sendall((start + "x" * (size - len(start) - len(end)) + end).encode())
            return line.makefile("rb").read().decode()

    with serving("demo", "--cell-count", 4) as service:
        assert answer(65_536).startswith("HTTP/1.1 200")
        for text in (answer(65_537), answer(65_537, end="")):
            assert text.startswith("HTTP/1.1 400")
            assert "at most 65,536 bytes" in text
