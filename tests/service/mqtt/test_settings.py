import pytest

from bmsd import BmsdError
from bmsd.service.config import read_config
from bmsd.service.mqtt.settings import MqttSettings


@pytest.fixture(autouse=True)
def no_password(monkeypatch):
    monkeypatch.delenv("BMSD_MQTT_PASSWORD", raising=False)
    monkeypatch.setattr("socket.gethostname", lambda: "van/7")


@pytest.mark.parametrize(
    ("url", "address", "tls", "username", "password", "topic"),
    [
        ("mqtt://broker", ("broker", 1883), False, None, None, "bmsd/van%2F7"),
        (" broker:1884 ", ("broker", 1884), False, None, None, "bmsd/van%2F7"),
        ("MQTTS://[::1]/fleet/7/", ("::1", 8883), True, None, None, "fleet/7"),
        ("mqtts://a%40b:p%23ss@broker:443/x", ("broker", 443), True, "a@b", "p#ss", "x"),
    ],
)
def test_a_url_gives_the_settings(url, address, tls, username, password, topic):
    found = MqttSettings.from_url(url)
    assert (found.address, found.tls, found.username, found.secret(), found.topic) == (
        address,
        tls,
        username,
        password,
        topic,
    )


@pytest.mark.parametrize(
    "url",
    ["http://u:secret@h", "mqtt://u:secret@", "mqtt://u:secret@h:x", "mqtt://u:secret@h/a/+", "mqtt://:secret@h", "[:"],
)
def test_a_wrong_url_is_refused_without_showing_its_password(url):
    with pytest.raises(BmsdError, match="--mqtt: ") as refusal:
        MqttSettings.from_url(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('host = "mqtt://u:secret@broker"', "a name or address alone"),
        ('host = "broker:1883"', "port and tls have their own keys"),
        ('host = "b"\ntopic = "bmsd/#"', "with no + or #"),
        ('host = "b"\nca_file = "ca.pem"', "add tls = true"),
        ('host = "b"\ntls = true\nkey_file = "k.pem"', "add cert_file"),
        ('host = "b"\npassword = "secret"', "add username"),
        ('host = "b"\nevery_s = 0', "every_s"),
        ('host = "b"\nport = true', "port"),
    ],
)
def test_a_wrong_table_is_refused_with_its_remedy(tmp_path, lines, message):
    path = tmp_path / "bmsd.toml"
    path.write_text(f'[[bus]]\nchannel = "can0"\n[[bus.pack]]\npack = "bmsd"\n[mqtt]\n{lines}\n')
    with pytest.raises(BmsdError) as refusal:
        read_config(path)
    assert message in str(refusal.value)
    assert "secret" not in str(refusal.value)


def test_a_gateway_keeps_its_client_id_and_shares_it_with_no_other():
    first, again, other = (MqttSettings(host="b", topic=topic).identity for topic in ("a/1", "a/1", "a/2"))
    assert first == again != other
    assert first.isalnum()
    assert len(first) <= 23
