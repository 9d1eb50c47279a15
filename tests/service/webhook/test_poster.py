"""Against a receiver on loopback."""

import pytest

from bmsd.errors import BmsdError
from bmsd.service.config import read_config
from bmsd.service.webhook import poster
from bmsd.service.webhook.poster import Poster, body_of
from bmsd.service.webhook.settings import WebhookSettings
from bmsd.snapshot.alarm import Alarm, Notice
from tests.support import wait_for


def start(name, kind="over_voltage"):
    return body_of("van", Notice("start", (Alarm(kind, None, "", 1.0, id=name),)), ())


def posting(receiver, **settings):
    return Poster(WebhookSettings(url=f"http://{receiver.address}/hook", **settings), first_wait_s=0.001)


def test_a_post_has_the_whole_cause_the_path_and_the_login(receiver):
    first = Alarm("over_voltage", 3, 'Zoë\'s "cell"', 10.0, id="one", worst=4.25)
    active = [Alarm("over_voltage", 1, "", 12.0, id="one"), Alarm("over_voltage", 7, "", 5.0, id="other")]
    sender = Poster(WebhookSettings(url=f"http://me:p%40ss@{receiver.address}/a%20b?key=1", headers={"x-key": "k"}))
    sender.post(body_of("van", Notice("start", (first,)), active))
    sender.close()
    ((path, headers, body),) = receiver.posts
    assert (path, headers["Authorization"], headers["X-Key"]) == ("/a%20b?key=1", "Basic bWU6cEBzcw==", "k")
    wanted = {"event": "start", "pack": "van", "cells": [1, 3], "since_s": 10, "until_s": None, "worst": 4.25}
    assert body.items() >= (wanted | {"message": first.message, "severity": "warning"}).items()


def test_a_failing_receiver_is_tried_until_it_takes_each_post_in_order(receiver):
    receiver.statuses, sender = [503, 429, 500, 502, 503, 503], posting(receiver)
    for name in "ab":
        sender.post(start(name))
    wait_for(lambda: "b" in receiver.ids())
    sender.close()
    assert receiver.ids() == [*"a" * 7, "b"]


def test_a_post_that_is_refused_does_not_hold_up_the_next(receiver, caplog):
    receiver.statuses, sender = [400] * poster.REFUSALS, posting(receiver)
    for name in "ab":
        sender.post(start(name))
    wait_for(lambda: "b" in receiver.ids())
    sender.close()
    assert "refused the start of alarm a" in caplog.text
    assert "/hook" not in caplog.text


def test_a_receiver_that_hangs_holds_nobody_and_costs_the_least_severe_first(receiver, monkeypatch):
    monkeypatch.setattr(poster, "MOST_WAITING", 2)
    receiver.open.clear()
    sender = posting(receiver)
    sender.post(start("in flight"))
    wait_for(receiver.ids)
    for name, kind in (("fire", "thermal_event"), ("old", "bus_silent"), ("new", "bus_silent")):
        sender.post(start(name, kind))
    receiver.open.set()
    wait_for(lambda: "new" in receiver.ids())
    sender.close()
    assert receiver.ids() == ["in flight", "fire", "new"]


def test_alarms_under_the_least_severity_are_not_posted(receiver):
    sender = posting(receiver, min_severity="warning")
    for name, kind in (("asleep", "bus_silent"), ("high", "over_voltage")):
        sender.post(start(name, kind))
    sender.close()
    assert receiver.ids() == ["high"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('url = "example.com/s3cret"', "url should be a URL such as"),
        ('url = "http://example.com:x/s3cret"', "url should be a URL such as"),
        ('url = "https://example.com/s3cret key"', "percent-encoded"),
        ("min_severity = 'warning'", "url is missing"),
        ('url = "http://example.com"\nheaders = { Key = ["s3cret"] }', "headers should be like"),
        ('url = "http://example.com"\nheaders = { Key = "s3cret\\nMore: 1" }', "on one line"),
        ('url = "http://example.com"\nmin_severity = "high"', "'info', 'warning' or 'critical'"),
    ],
)
def test_a_mistake_in_the_table_is_named_without_its_secret(tmp_path, table, words):
    (tmp_path / "bmsd.toml").write_text(f'[webhook]\n{table}\n[[bus]]\nchannel = "can0"\n[[bus.pack]]\npack = "bmsd"\n')
    with pytest.raises(BmsdError, match=r"\[webhook\]") as error:
        read_config(tmp_path / "bmsd.toml")
    assert words in str(error.value)
    assert "s3cret" not in str(error.value).replace(str(tmp_path), "")
