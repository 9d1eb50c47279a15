"""One connection to the broker, from its start to its end. All of it runs on one thread."""

import ssl
import time
from collections.abc import Iterator, Sequence

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from bmsd.service.mqtt.discovery import discovery_filter, discovery_messages
from bmsd.service.mqtt.messages import OFFLINE, ONLINE, Message, Subject, state_messages, status_topic
from bmsd.service.mqtt.settings import MqttSettings

KEEPALIVE_S = 60
"""The broker publishes the last will after one and a half times this without a word from us."""
POLL_S = 0.1
"""The longest wait on the socket, and so the longest that new subjects or a stop wait for us."""
FAREWELL_S = 2.0
"""How long a stop waits for the last messages to leave."""


class Session:
    """Its methods raise OSError when the connection fails."""

    def __init__(self, settings: MqttSettings, tls: ssl.SSLContext | None) -> None:
        self._settings = settings
        self._refusal: str | None = None
        self._round: Sequence[Subject] = ()
        self._waiting: Iterator[Message] = iter(())
        self._sent: dict[str, int] = {}
        """For each topic, the hash of what the broker holds."""
        self._announced = False
        client = self._client = Client(CallbackAPIVersion.VERSION2, settings.identity, reconnect_on_failure=False)
        client.on_connect = self._on_connect
        client.on_message = self._on_message
        client.will_set(status_topic(settings), OFFLINE, qos=1, retain=True)
        if settings.username:
            client.username_pw_set(settings.username, settings.secret())
        if tls:
            client.tls_set_context(tls)

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def open(self) -> None:
        self._client.connect(*self._settings.address, keepalive=KEEPALIVE_S)

    def step(self, subjects: Sequence[Subject]) -> None:
        """Send what the socket takes, and wait for a moment.

        A message is made only when the last has left, and a round starts only when the last is over, from the newest
        subjects. So a slow broker gets fewer rounds, and nothing queues.
        """
        self._send(subjects)
        outcome = self._client.loop(POLL_S)
        if outcome == MQTTErrorCode.MQTT_ERR_KEEPALIVE:
            raise ConnectionError("it does not answer")
        if outcome != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise ConnectionError(self._refusal or "it closed the connection")

    def say_farewell(self, subjects: Sequence[Subject]) -> None:
        """Send the last state, then `offline`. If that is not done in time, the broker sends the last will."""
        deadline = time.monotonic() + FAREWELL_S
        while self.connected and not self._send(subjects) and time.monotonic() < deadline:
            self.step(subjects)
        if self.connected:
            told = self._client.publish(status_topic(self._settings), OFFLINE, qos=1, retain=True)
            while not told.rc and time.monotonic() < deadline:
                if told.is_published():
                    self._client.disconnect()
                    return
                self.step(self._round)

    def close(self) -> None:
        if socket := self._client.socket():
            socket.close()

    def _send(self, subjects: Sequence[Subject]) -> bool:
        """True once all of these subjects have left."""
        while self.connected and not self._client.want_write():
            if message := next(self._waiting, None):
                topic, payload = message
                if self._sent.get(topic) != hash(payload):
                    self._sent[topic] = hash(payload)
                    self._client.publish(topic, payload, retain=True)
            elif subjects is self._round:
                return True
            else:
                self._round, self._waiting = subjects, self._messages(subjects)
        return False

    def _messages(self, subjects: Sequence[Subject]) -> Iterator[Message]:
        for subject in subjects:
            yield from state_messages(self._settings, subject)
        if self._settings.home_assistant and subjects and not self._announced:
            self._announced = True
            for subject in subjects:
                yield from discovery_messages(self._settings, subject)
            self._client.subscribe(discovery_filter(self._settings))

    def _on_connect(self, client: Client, _: object, flags: ConnectFlags, reason: ReasonCode, *more: object) -> None:
        if reason.is_failure:
            self._refusal = f"it refused us ({reason}); check username, password and client_id"
        else:
            client.publish(status_topic(self._settings), ONLINE, qos=1, retain=True)

    def _on_message(self, client: Client, _: object, message: MQTTMessage) -> None:
        """Withdraw the entities of packs and cells that are gone: the broker would keep them for ever."""
        if message.retain and message.topic not in self._sent:
            client.publish(message.topic, b"", retain=True)
