"""A real Mosquitto on loopback, and a client that listens to it."""

import contextlib
import getpass
import json
import socket
import subprocess

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from harness.system import free_port, wait_for

HOST = "127.0.0.1"


class Broker:
    """Runs the program `mosquitto`. `port` has the options given; `open_port` lets in the test's own clients."""

    def __init__(self, mosquitto, folder, options="allow_anonymous true"):
        self._mosquitto = mosquitto
        self.port, self.open_port = free_port(), free_port()
        self.process = None
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_dest none\nmax_queued_messages 0\n"
            f"listener {self.port} {HOST}\n{options}\n"
            f"listener {self.open_port} {HOST}\nallow_anonymous true\n"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        """It remembers nothing from before."""
        self.process = subprocess.Popen([self._mosquitto, "-c", self._config])
        wait_for(self._is_listening)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def listener(self):
        heard = Listener()
        heard.client.connect(HOST, self.open_port)
        heard.client.loop_start()
        try:
            heard.client.subscribe("#")
            heard.catch_up()
            yield heard
        finally:
            heard.client.disconnect()
            heard.client.loop_stop()

    def retained(self):
        """What a newcomer gets at once."""
        with self.listener() as heard:
            return {message.topic: message.payload.decode() for message in heard.messages if message.retain}

    def _is_listening(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.open_port)) == 0


class Listener:
    def __init__(self):
        self.messages = []
        self.last = {}
        self._marks = 0
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = self._note

    def catch_up(self):
        """Wait for all that the broker has had so far."""
        marks = self._marks
        self.client.publish(f"mark/{id(self)}")
        wait_for(lambda: self._marks > marks)

    def text(self, topic, wanted):
        wait_for(lambda: self.last.get(topic) == wanted)

    def document(self, topic, until=lambda document: True):
        return wait_for(lambda: self.last.get(topic) and until(found := json.loads(self.last[topic])) and found)

    def _note(self, client, _, message):
        if message.topic.startswith("mark/"):
            self._marks += message.topic == f"mark/{id(self)}"
        else:
            self.messages.append(message)
            self.last[message.topic] = message.payload.decode()
