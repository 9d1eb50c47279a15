import contextlib
import dataclasses
import json
import signal
import socket
import ssl
import subprocess
import tracemalloc
from urllib.parse import unquote

import pytest

from bmsd import BmsdError
from bmsd.service.mqtt import publisher as publisher_module
from bmsd.service.mqtt import session
from bmsd.service.mqtt.publisher import Publisher
from bmsd.service.mqtt.settings import MqttSettings
from harness.broker import HOST, Broker
from tests.store.samples import START_S, sample, waiting
from tests.support import program, wait_for

STATUS, STATE = "site/7/status", "site/7/van/state"


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(publisher_module, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(publisher_module, "LAST_RETRY_S", 0.1)
    monkeypatch.setattr(session, "POLL_S", 0.01)
    monkeypatch.delenv("BMSD_MQTT_PASSWORD", raising=False)


@pytest.fixture
def broker(tmp_path):
    with Broker(program("mosquitto"), tmp_path) as running:
        yield running


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A self-signed certificate each for the broker and the gateway, and one that nobody trusts."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ("broker", "gateway", "stranger"):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        output = f"-addext subjectAltName=IP:{HOST} -keyout {name}.key -out {name}.pem"
        subprocess.run(
            [program("openssl"), *f"{request} {output}".split()], cwd=folder, check=True, capture_output=True
        )
    return folder


@contextlib.contextmanager
def publishing(broker, snapshots=None, **settings):
    publisher = Publisher(MqttSettings(**{"host": HOST, "port": broker.port, "topic": "site/7"} | settings))
    publisher.publish(snapshots or [sample()])
    publisher.start()
    with contextlib.closing(publisher):
        yield publisher


def test_state_is_retained_and_a_stop_leaves_the_last_state_and_offline(broker):
    with broker.listener() as heard:
        with publishing(broker) as publisher:
            state = heard.document(STATE)
            assert broker.retained() == {STATUS: "online", STATE: heard.last[STATE]}
            publisher.publish([sample(soc=0.25)])
        heard.text(STATUS, "offline")
    assert (state["soc"], state["max_cell_voltage_v"], state["bms_soc"], "cells" in state) == (0.5, 3.703, None, False)
    retained = broker.retained()
    assert (retained[STATUS], json.loads(retained[STATE])["soc"]) == ("offline", 0.25)


def test_each_cell_has_a_topic_and_a_sleeping_pack_sends_nothing(broker):
    with broker.listener() as heard, publishing(broker, cells=True) as publisher:
        cell = heard.document("site/7/van/cells/3")
        assert (cell["voltage_v"], cell["time_s"], "age_s" in cell) == (3.703, START_S - 0.5, False)
        before = len(heard.messages)
        publisher.publish([sample(now_s=START_S + 60, cells={"age_s": 60.5}), sample(name="boat", cell_count=1)])
        heard.document("site/7/boat/cells/0")
    later = [message.topic for message in heard.messages[before:] if message.topic != STATUS]
    assert later == ["site/7/boat/state", "site/7/boat/cells/0"]


def test_any_name_stays_one_level_of_a_topic(broker):
    names = ["a/b", "a%2Fb", "+", "#", "status", "Zoë 電池", "new\nline\0\x85\ufffe"]
    with broker.listener() as heard, publishing(broker, [waiting(name) for name in names], home_assistant=True):
        wait_for(lambda: sum(topic.endswith("/state") for topic in list(heard.last)) == len(names))
    levels = {topic.split("/")[2]: json.loads(text) for topic, text in heard.last.items() if topic.endswith("/state")}
    assert {unquote(level): state["name"] for level, state in levels.items()} == {name: name for name in names}
    assert "Zoë 電池" in levels


def test_a_broker_that_is_absent_at_first_and_then_restarts_gets_everything_each_time(broker, caplog):
    broker.kill()
    with publishing(broker, home_assistant=True) as publisher:
        for outage in (1, 2):
            wait_for(lambda: caplog.text.count("Cannot publish") >= outage and not publisher.connected)  # noqa: B023
            broker.start()
            wait_for(lambda: any("binary_sensor" in topic for topic in broker.retained()))
            assert (broker.retained()[STATUS], STATE in broker.retained(), publisher.connected) == (
                "online",
                True,
                True,
            )
            broker.kill()
    assert caplog.text.count("Connection refused") <= 3


def test_nothing_queues_for_a_broker_that_stops_reading(broker, monkeypatch):
    steps, step = [], session.Session.step
    monkeypatch.setattr(session.Session, "step", lambda *args: (step(*args), steps.append(None)))
    monkeypatch.setattr(session, "POLL_S", 0.001)
    monkeypatch.setattr(session, "state_messages", lambda _, pack: [(STATE, b"%8d" % pack.time_s * 62_500)])
    with publishing(broker) as publisher:
        wait_for(lambda: publisher.connected)
        broker.process.send_signal(signal.SIGSTOP)
        tracemalloc.start()
        for k in range(40):  # 20 MB, which is more than the sockets hold
            publisher.publish([dataclasses.replace(sample(), time_s=k)])
            wait_for(lambda seen=len(steps): len(steps) > seen + 1)  # noqa: B008
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        broker.process.send_signal(signal.SIGCONT)
        assert held < 3e6
        wait_for(lambda: broker.retained().get(STATE, "").endswith(" 39"))


def test_entities_that_are_gone_are_withdrawn_and_those_of_others_stay(broker):
    def announced():
        return [json.loads(text) for topic, text in broker.retained().items() if topic.startswith("homeassistant/")]

    def devices():
        return {(config["availability_topic"], config["device"]["name"]) for config in announced()}

    with publishing(broker, topic="other", home_assistant=True), publishing(broker, home_assistant=True, cells=True):
        wait_for(lambda: len(devices()) == 6)
    with publishing(broker, [sample(cell_count=1)], home_assistant=True, cells=True):
        wait_for(lambda: devices() == {("other/status", "van"), (STATUS, "van"), (STATUS, "van cell 0")})


def test_a_password_is_sent_and_a_wrong_one_is_named_but_not_shown(tmp_path, caplog, monkeypatch):
    users = tmp_path / "users"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", users, "van", "sésame"], check=True, capture_output=True)
    with Broker(program("mosquitto"), tmp_path, f"password_file {users}") as broker:
        with publishing(broker, username="van", password="hunter2"):
            wait_for(lambda: "Not authorized); check username, password" in caplog.text)
        assert (broker.retained(), "hunter2" in caplog.text) == ({}, False)
        monkeypatch.setenv("BMSD_MQTT_PASSWORD", "sésame")
        with publishing(broker, username="van", password="hunter2"):
            wait_for(lambda: STATE in broker.retained())


def test_tls_checks_the_broker_and_shows_our_certificate(tmp_path, keys, caplog):
    options = f"cafile {keys}/gateway.pem\ncertfile {keys}/broker.pem\nkeyfile {keys}/broker.key\n"
    ours = {"tls": True, "ca_file": keys / "broker.pem", "cert_file": keys / "gateway.pem"}
    ours["key_file"] = keys / "gateway.key"
    with Broker(
        program("mosquitto"), tmp_path, options + "require_certificate true\nuse_identity_as_username true"
    ) as broker:
        for wrong, told in (
            ({"ca_file": keys / "stranger.pem"}, "its certificate is not trusted"),
            ({"ca_file": None}, "its certificate is not trusted"),
            ({"host": "localhost"}, "Hostname mismatch"),
            ({"cert_file": None, "key_file": None}, "Cannot publish"),
        ):
            caplog.clear()
            with publishing(broker, **ours | wrong):
                wait_for(lambda told=told: told in caplog.text)
        assert broker.retained() == {}
        with publishing(broker, **ours):
            wait_for(lambda: STATE in broker.retained())


def test_a_home_made_authority_is_trusted_where_python_is_strict_about_extensions(tmp_path, monkeypatch):
    (tmp_path / "names").write_text(f"subjectAltName=IP:{HOST}")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {new_key} -subj /CN=home -keyout ca.key -out ca.pem",
        f"req {new_key} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -extfile names -out broker.pem",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    usual = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    options = f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\nallow_anonymous true"
    with Broker(program("mosquitto"), tmp_path, options) as broker:
        strict = as_in_python_3_13(cafile=tmp_path / "ca.pem")
        with socket.create_connection((HOST, broker.port)) as line, pytest.raises(ssl.SSLError, match="key usage"):
            strict.wrap_socket(line, server_hostname=HOST)
        with publishing(broker, tls=True, ca_file=tmp_path / "ca.pem"):
            wait_for(lambda: STATE in broker.retained())


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"ca_file": "absent.pem"}, "absent.pem: cannot read it"),
        ({"ca_file": "broker.key"}, "holds no certificate"),
        ({"cert_file": "gateway.pem", "key_file": "broker.key"}, "not a PEM certificate that goes with the key"),
    ],
)
def test_a_wrong_tls_file_is_named_at_the_start(keys, files, message):
    with pytest.raises(BmsdError, match=message):
        Publisher(MqttSettings(host=HOST, tls=True, **files).relative_to(keys))
