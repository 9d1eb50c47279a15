"""The thread that posts. It keeps the order, tries again, and never makes its caller wait."""

import asyncio
import base64
import contextlib
import http.client
import logging
import socket
import threading
from collections import deque
from collections.abc import Collection, Iterable
from typing import Any
from urllib.parse import unquote, urlsplit

import orjson

import bmsd
from bmsd.documents import alarm_document
from bmsd.service.packs import ServedPack
from bmsd.service.webhook.settings import WebhookSettings
from bmsd.snapshot.alarm import SEVERITIES, Alarm, Notice

log = logging.getLogger(__name__)

LOOK_S = 0.25
TIMEOUT_S = 10.0
FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 60.0
"""The wait after a failure doubles from the first to the longest."""
REFUSALS = 4
"""A post that the receiver refuses so often is dropped, so that it does not hold up the rest. One that cannot reach the
receiver is tried for as long as bmsd runs."""
PASSING_STATUSES = (408, 425, 429)
"""These, like any from 500 up, mean "try again later"."""
MOST_WAITING = 1000
CLOSING_S = 3.0
"""How long a stop waits for what is not yet posted."""


def body_of(pack: str, notice: Notice, active: Iterable[Alarm]) -> dict[str, Any]:
    """The gravest entry's fields, for the whole cause. `active` has the cells that have joined it since the notice."""
    gravest = notice.entries[0]
    joined = () if notice.event == "end" else (alarm for alarm in active if alarm.id == gravest.id)
    entries = [*notice.entries, *joined]
    told = "has ended" if notice.event == "end" else f"({gravest.severity})"
    return {
        "event": notice.event,
        "gateway": socket.gethostname(),
        "pack": pack,
        **alarm_document(gravest),
        "since_s": min(entry.since_s for entry in entries),
        "until_s": max(entry.until_s or 0.0 for entry in entries) if notice.event == "end" else None,
        "cells": sorted({entry.cell for entry in entries if entry.cell is not None}),
        "text": f"{pack}: {gravest.kind} {told}. {gravest.message}",
    }


class Poster:
    def __init__(self, settings: WebhookSettings, first_wait_s: float = FIRST_WAIT_S) -> None:
        self._url, self._first_wait_s = urlsplit(settings.url.get_secret_value()), first_wait_s
        self._severities = SEVERITIES[SEVERITIES.index(settings.min_severity) :]
        self._headers = {"Content-Type": "application/json", "User-Agent": f"bmsd/{bmsd.__version__}"}
        if self._url.username:
            login = f"{unquote(self._url.username)}:{unquote(self._url.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        self._headers |= {name.title(): value.get_secret_value() for name, value in settings.headers.items()}
        self._waiting: deque[dict[str, Any]] = deque()
        self._changed, self._closing = threading.Condition(), threading.Event()
        self._problem: str | None = None
        self._thread = threading.Thread(target=self._keep_posting, name="bmsd-webhook", daemon=True)
        self._thread.start()

    async def follow(self, packs: Collection[ServedPack]) -> None:
        while True:
            self.take_news(packs)
            await asyncio.sleep(LOOK_S)

    def take_news(self, packs: Iterable[ServedPack]) -> None:
        """Call it on the event loop."""
        for pack in packs:
            for notice in pack.take_alarm_notices():
                self.post(body_of(pack.name, notice, pack.snapshot().alarms))

    def post(self, body: dict[str, Any]) -> None:
        """Queue it. When too many wait, the oldest of the least severe is dropped."""
        if body["severity"] not in self._severities:
            return
        with self._changed:
            self._waiting.append(body)
            if len(self._waiting) > MOST_WAITING:
                self._waiting.remove(min(self._waiting, key=lambda each: SEVERITIES.index(each["severity"])))
            self._changed.notify()

    def close(self) -> None:
        self._closing.set()
        with self._changed:
            self._changed.notify()
        self._thread.join(CLOSING_S)

    def _keep_posting(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
                if not self._waiting:
                    return
                body = self._waiting.popleft()
            if not self._deliver(body):
                log.warning("Stopping with %d alarm notices not posted to the webhook.", len(self._waiting) + 1)
                return

    def _deliver(self, body: dict[str, Any]) -> bool:
        """False if it was given up because bmsd is stopping."""
        wait_s, refusals = self._first_wait_s, 0
        while True:
            last_try = self._closing.is_set()
            try:
                status = self._send(orjson.dumps(body))
            except (OSError, ValueError, http.client.HTTPException) as error:
                self._tell(f"cannot be reached ({getattr(error, 'strerror', None) or type(error).__name__})")
            else:
                if status // 100 == 2:
                    self._tell(None)
                    return True
                self._tell(f"answers with status {status}")
                refusals += status < http.HTTPStatus.INTERNAL_SERVER_ERROR and status not in PASSING_STATUSES
            if refusals >= REFUSALS:
                log.warning("The webhook refused the %s of alarm %s; check its url.", body["event"], body["id"])
                return True
            if last_try:
                return False
            self._closing.wait(wait_s)
            wait_s = min(2 * wait_s, LONGEST_WAIT_S)

    def _send(self, content: bytes) -> int:
        """A redirect is not followed: it would send the headers' keys elsewhere."""
        url = self._url
        connect = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        address = url.netloc.rpartition("@")[2]
        with contextlib.closing(connect(address, timeout=TIMEOUT_S)) as connection:
            connection.request("POST", (url.path or "/") + (url.query and f"?{url.query}"), content, self._headers)
            return connection.getresponse().status

    def _tell(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            log.warning("The webhook at %s %s. bmsd keeps trying.", self._url.hostname, problem)
        elif self._problem and not problem:
            log.info("The webhook at %s takes posts again.", self._url.hostname)
        self._problem = problem
