"""Home Assistant's MQTT discovery: a device for each pack and bank, and on request one for each cell."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import orjson

import bmsd
from bmsd.readings import BMS_SOH, ODOMETER
from bmsd.service.banks.document import BankDocument
from bmsd.service.mqtt.messages import Message, Subject, bank_topic, cell_topic, pack_topic, status_topic
from bmsd.service.mqtt.settings import MqttSettings, fingerprint
from bmsd.snapshot.pack import CELL_STATUSES, PackStatus, Snapshot


@dataclass(frozen=True)
class Entity:
    key: str
    """Part of its unique id, which users' dashboards depend on: never change one."""
    name: str
    template: str
    options: dict[str, Any] = field(default_factory=dict)
    component: str = "sensor"


def _measure(key: str, name: str, unit: str, digits: int, kind: str = "", formula: str = "x", **options: Any) -> Entity:
    """A number. Home Assistant shows a template's `None` as unknown."""
    template = f"{{% set x = value_json.{key} %}}{{{{ none if x is none else ({formula}) | round({digits + 1}) }}}}"
    described = {"unit_of_measurement": unit, "state_class": "measurement", "suggested_display_precision": digits}
    return Entity(key, name, template, described | ({"device_class": kind} if kind else {}) | options)


def _status(statuses: tuple[str, ...]) -> Entity:
    return Entity("status", "Status", "{{ value_json.status }}", {"device_class": "enum", "options": statuses})


def _any_alarm(key: str, name: str, attribute: str, value: str, kind: str) -> Entity:
    template = f"{{{{ 'ON' if '{value}' in value_json.alarms | map(attribute='{attribute}') | list else 'OFF' }}}}"
    return Entity(key, name, template, {"device_class": kind}, "binary_sensor")


_SOC = _measure("soc", "State of charge", "%", 1, "battery", "100 * x")
_CAPACITY = _measure("capacity_ah", "Capacity", "Ah", 1)
_HEALTH = _measure("capacity_fade", "State of health", "%", 1, formula="100 * (1 - x)")

PACK_ENTITIES = (
    _SOC,
    _CAPACITY,
    # Home Assistant knows an entity and its history by the key, so that stays.
    replace(_measure("soh", _HEALTH.name, "%", 1, formula="100 * x"), key=_HEALTH.key),
    _status(get_args(PackStatus)),
    _measure("soc_std", "State of charge uncertainty", "%", 1, formula="100 * x", entity_category="diagnostic"),
    _measure("capacity_std_ah", "Capacity uncertainty", "Ah", 1, entity_category="diagnostic"),
    _measure("energy_wh", "Energy left", "kWh", 2, "energy_storage", "x / 1000"),
    _measure("time_to_empty_s", "Time to empty", "min", 0, "duration", "x / 60"),
    _measure("time_to_full_s", "Time to full", "min", 0, "duration", "x / 60"),
    _measure("equivalent_full_cycles", "Cycles", "cycles", 1, state_class="total"),
    _measure("voltage_v", "Voltage", "V", 1, "voltage"),
    _measure("current_a", "Discharge current", "A", 1, "current"),
    _measure("min_cell_voltage_v", "Lowest cell voltage", "V", 3, "voltage"),
    _measure("max_cell_voltage_v", "Highest cell voltage", "V", 3, "voltage"),
    _measure("min_temperature_c", "Lowest temperature", "°C", 1, "temperature"),
    _measure("max_temperature_c", "Highest temperature", "°C", 1, "temperature"),
    _measure("discharged_ah", "Discharged", "Ah", 1, state_class="total"),
    _measure("charged_ah", "Charged", "Ah", 1, state_class="total"),
    _measure("power_w", "Discharge power", "W", 0, "power"),
    _measure("discharged_wh", "Energy discharged", "kWh", 2, "energy", "x / 1000", state_class="total_increasing"),
    _measure("charged_wh", "Energy charged", "kWh", 2, "energy", "x / 1000", state_class="total_increasing"),
    Entity(
        "alarm",
        "Alarm",
        "{{ 'ON' if value_json.alarms else 'OFF' }}",
        {
            "device_class": "problem",
            "json_attributes_topic": "~",
            # Home Assistant does not record attributes of over 16 kB.
            # Sorted by name, "critical" comes first, so those are the last to be left out.
            "json_attributes_template": (
                "{{ {'alarms': (value_json.alarms | sort(attribute='severity'))[:20]} | tojson }}"
            ),
        },
        "binary_sensor",
    ),
    _any_alarm("critical_alarm", "Critical alarm", "severity", "critical", "safety"),
    _any_alarm("thermal_event", "Thermal event", "kind", "thermal_event", "heat"),
)
OPTIONAL_ENTITIES = {
    BMS_SOH: _measure("bms_soh", "State of health by the BMS", "%", 0, formula="100 * x"),
    ODOMETER: _measure("odometer_km", "Odometer", "km", 0, "distance", state_class="total"),
}
"""For a pack whose file names that kind of reading."""
CELL_ENTITIES = (
    _SOC,
    _CAPACITY,
    _HEALTH,
    _status(CELL_STATUSES),
    _measure("voltage_v", "Voltage", "V", 3, "voltage"),
    _measure("temperature_c", "Temperature", "°C", 1, "temperature"),
    _measure("r0_ohm", "Resistance", "mΩ", 3, formula="1000 * x"),
)
BANK_ENTITIES = (
    *(entity for entity in PACK_ENTITIES if entity.key in BankDocument.__annotations__),
    Entity(
        "problem",
        "Pack left out",
        "{{ 'ON' if value_json.problems else 'OFF' }}",
        {
            "device_class": "problem",
            "json_attributes_topic": "~",
            "json_attributes_template": "{{ {'problems': value_json.problems} | tojson }}",
        },
        "binary_sensor",
    ),
)


def discovery_filter(settings: MqttSettings) -> str:
    """Matches every entity that this gateway has ever announced, and nobody else's."""
    return f"{settings.discovery_prefix}/+/{_node(settings)}/+/config"


def discovery_messages(settings: MqttSettings, subject: Subject) -> Iterator[Message]:
    return _pack_messages(settings, subject) if isinstance(subject, Snapshot) else _bank_messages(settings, subject)


def _bank_messages(settings: MqttSettings, bank: BankDocument) -> Iterator[Message]:
    topic = bank_topic(settings, bank["name"])
    device = {"name": bank["name"], "model": f"{len(bank['packs'])} packs in parallel"}
    shares = (
        _measure(f"packs[{index}].share", f"Share of {pack['name']}", "%", 0, formula="100 * x")
        for index, pack in enumerate(bank["packs"])
    )
    named = (replace(share, key=f"share_{fingerprint(share.name)}") for share in shares)
    for entity in (*BANK_ENTITIES, *named):
        yield _message(settings, entity, topic, f"bmsd_{fingerprint(topic)}", device)


def _pack_messages(settings: MqttSettings, snapshot: Snapshot) -> Iterator[Message]:
    name, spec = snapshot.name, snapshot.spec
    pack_id = f"bmsd_{fingerprint(pack_topic(settings, name))}"
    pack = {"name": name, "model": f"{spec.series_count} × {spec.cell.name}", "sw_version": f"bmsd {bmsd.__version__}"}
    for entity in (*PACK_ENTITIES, *(entity for kind, entity in OPTIONAL_ENTITIES.items() if kind in spec.kinds)):
        yield _message(settings, entity, pack_topic(settings, name), pack_id, pack)
    for index in range(len(snapshot.cells) if settings.cells else 0):
        cell = {"name": f"{name} cell {index}", "via_device": pack_id}
        for entity in CELL_ENTITIES:
            yield _message(settings, entity, cell_topic(settings, name, index), f"{pack_id}_cell{index}", cell)


def _message(settings: MqttSettings, entity: Entity, topic: str, device_id: str, device: dict[str, str]) -> Message:
    unique_id = f"{device_id}_{entity.key}"
    config = {
        "~": topic,
        "name": entity.name,
        "unique_id": unique_id,
        "state_topic": "~",
        "value_template": entity.template,
        "availability_topic": status_topic(settings),
        "device": {"identifiers": [device_id], **device},
        "origin": {"name": "bmsd"},
        **entity.options,
    }
    return f"{settings.discovery_prefix}/{entity.component}/{_node(settings)}/{unique_id}/config", orjson.dumps(config)


def _node(settings: MqttSettings) -> str:
    return f"bmsd_{fingerprint(settings.topic)}"
