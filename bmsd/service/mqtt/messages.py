"""The topics, and what is published on them."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import orjson

from bmsd.analytics.extremes import extremes
from bmsd.documents import cell_documents, pack_document
from bmsd.json_numbers import number, numbers
from bmsd.service.banks.document import BankDocument
from bmsd.service.mqtt.settings import MqttSettings, topic_level
from bmsd.snapshot.pack import Snapshot

Message: TypeAlias = tuple[str, bytes]
Subject: TypeAlias = Snapshot | BankDocument
"""A pack or a bank."""

ONLINE, OFFLINE = "online", "offline"


def status_topic(settings: MqttSettings) -> str:
    return f"{settings.topic}/status"


def pack_topic(settings: MqttSettings, pack: str) -> str:
    return f"{settings.topic}/{topic_level(pack)}/state"


def cell_topic(settings: MqttSettings, pack: str, cell: int) -> str:
    return f"{settings.topic}/{topic_level(pack)}/cells/{cell}"


def bank_topic(settings: MqttSettings, bank: str) -> str:
    return f"{settings.topic}/banks/{topic_level(bank)}/state"


def state_messages(settings: MqttSettings, subject: Subject) -> Iterator[Message]:
    if isinstance(subject, Snapshot):
        yield from _pack_messages(settings, subject)
    else:
        yield bank_topic(settings, subject["name"]), orjson.dumps(subject)


def _pack_messages(settings: MqttSettings, snapshot: Snapshot) -> Iterator[Message]:
    """None of them changes while the bus sleeps, so a parked pack costs no traffic."""
    spread = {name: number(value) for name, value in extremes(snapshot)._asdict().items()}
    yield pack_topic(settings, snapshot.name), orjson.dumps({**pack_document(snapshot, cells=False), **spread})
    if settings.cells:
        # A retained message may be read days later, so it tells when the cell was heard and not how long ago.
        heard_s = numbers(snapshot.now_s - snapshot.cells.age_s, 3)
        for index, cell in enumerate(cell_documents(snapshot)):
            document: dict[str, Any] = {**cell, "time_s": heard_s[index]}
            del document["age_s"]
            yield cell_topic(settings, snapshot.name, index), orjson.dumps(document)
