import json
import re

from bmsd.service.mqtt.discovery import discovery_messages
from bmsd.service.mqtt.messages import state_messages
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.snapshot.alarm import Alarm
from tests.store.samples import sample, waiting
from tests.support import library

SETTINGS = MqttSettings(host="broker", topic="site/7", cells=True, home_assistant=True)


def shown(snapshot):
    """What each entity would show: Home Assistant renders its template, with Jinja, on its topic's document."""
    jinja = library("jinja2")
    environment = jinja.Environment(undefined=jinja.StrictUndefined)
    states = {topic: json.loads(payload) for topic, payload in state_messages(SETTINGS, snapshot)}
    configs = [json.loads(payload) for _, payload in discovery_messages(SETTINGS, snapshot)]
    return {
        (config["device"]["name"], config["name"]): environment.from_string(config["value_template"]).render(
            value_json=states[config["~"]]
        )
        + config.get("unit_of_measurement", "")
        for config in configs
    }


def test_entities_show_the_values_in_their_units():
    found = shown(sample(alarms=(Alarm("imbalance", None, "", 1.0),)))
    wanted = {
        ("van", "State of charge"): "50.0%",
        ("van", "State of health"): "98.5%",  # the mean cell, where the pack delivers 97 %
        ("van", "Discharge current"): "12.5A",
        ("van", "Highest cell voltage"): "3.703V",
        ("van", "Status"): "ok",
        ("van", "Alarm"): "ON",
        ("van cell 2", "Resistance"): "1.23mΩ",
        ("van cell 2", "Capacity"): "98.0Ah",
    }
    assert {key: found[key] for key in wanted} == wanted


def test_a_critical_alarm_and_a_thermal_event_each_have_a_sensor():
    alarms = (
        Alarm("under_voltage", 1, "", 1.0),
        Alarm("under_voltage", 2, "", 1.0, critical=True),
        Alarm("thermal_event", None, "", 1.0),
    )
    found = [shown(sample(alarms=alarms[:count])) for count in (1, 2, 3)]
    assert [each["van", "Critical alarm"] for each in found] == ["OFF", "ON", "ON"]
    assert [each["van", "Thermal event"] for each in found] == ["OFF", "OFF", "ON"]


def test_what_is_unknown_shows_as_unknown_and_never_as_zero():
    found = shown(waiting())
    assert (found["van", "Status"], found["van", "Alarm"]) == ("waiting", "OFF")
    assert (found["van", "State of charge"], found["van cell 0", "Voltage"]) == ("None%", "NoneV")


def test_ids_are_unique_and_of_allowed_letters_whatever_the_names():
    names = ["a b", "a_b", "a/b", "{{ 7 * 7 }}", "電池"]
    messages = [message for name in names for message in discovery_messages(SETTINGS, waiting(name))]
    configs = [json.loads(payload) for _, payload in messages]
    assert len({topic for topic, _ in messages}) == len({config["unique_id"] for config in configs}) == len(messages)
    assert all(re.fullmatch(r"homeassistant/\w+/\w+/\w+/config", topic, re.ASCII) for topic, _ in messages)
    assert not any("7 * 7" in config["value_template"] for config in configs)
