"""Keeps a broker supplied with each pack's newest state, from a thread of its own, whatever the broker does."""

import contextlib
import logging
import random
import ssl
import threading
import time
from collections.abc import Iterable

from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.service.mqtt.messages import Subject
from bmsd.service.mqtt.session import FAREWELL_S, Session
from bmsd.service.mqtt.settings import PASSWORD_VARIABLE, MqttSettings

log = logging.getLogger(__name__)

FIRST_RETRY_S, LAST_RETRY_S = 1.0, 60.0
"""The wait between tries doubles from the first to the last. It is reset by a connection that lasts longer."""


class Publisher:
    def __init__(self, settings: MqttSettings) -> None:
        if settings.secret() and not settings.username:
            raise BmsdError(
                f"{PASSWORD_VARIABLE} is set, but no MQTT user is; add username to [mqtt], or USER@ to --mqtt"
            )
        self.connected = False
        self._settings = settings
        self._broker = "the MQTT broker at {}, port {}".format(*settings.address)
        self._tls = _tls_context(settings) if settings.tls else None
        self._subjects: tuple[Subject, ...] = ()
        self._told: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_publishing, name="bmsd-mqtt", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def publish(self, subjects: Iterable[Subject]) -> None:
        """Hand over each pack's and bank's newest state. They replace any that have not been sent. Never blocks."""
        self._subjects = tuple(subjects)

    def close(self) -> None:
        """Send the last state and `offline`. A broker that does not answer holds this up for a few seconds at most."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(FAREWELL_S + 1)

    def _keep_publishing(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._closing.is_set():
            began = time.monotonic()
            try:
                self._run_session()
            except Exception as error:  # whatever it was, this thread must live to try again
                self._tell(error)
            if self.connected and time.monotonic() - began > LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            self.connected = False
            self._closing.wait(retry_s * random.uniform(0.5, 1))  # so that a fleet does not come back all at once
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _run_session(self) -> None:
        with contextlib.closing(Session(self._settings, self._tls)) as session:
            session.open()
            while not self._closing.is_set():
                session.step(self._subjects)
                if session.connected and not self.connected:
                    self.connected, self._told = True, None
                    log.info("Publishing to %s, under %s/", self._broker, self._settings.topic)
            session.say_farewell(self._subjects)

    def _tell(self, error: Exception) -> None:
        """Log each cause once, however often it recurs."""
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = f"its certificate is not trusted ({error.verify_message}); check host and ca_file"
        elif isinstance(error, ssl.SSLError):
            cause = f"TLS failed ({error.reason}); check port, tls and cert_file"
        else:
            cause = getattr(error, "strerror", None) or str(error)
        if cause != self._told and not self._closing.is_set():
            self._told = cause
            log.warning("Cannot publish to %s: %s. Monitoring goes on, and bmsd keeps trying.", self._broker, cause)


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    for path in filter(None, (settings.ca_file, settings.cert_file, settings.key_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise os_error(path, error) from None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise BmsdError(f"{settings.ca_file}: holds no certificate in PEM form; check ca_file in [mqtt]") from None
    # From Python 3.13 on this is set, and refuses the authorities that the usual openssl recipes make: they state no
    # key usage. The chain, the dates and the host's name are checked without it.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    key = settings.key_file or settings.cert_file

    def refuse_password() -> str:
        raise BmsdError(f"{key}: the key is encrypted, and a service cannot ask for a password; decrypt it")

    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, key, refuse_password)
        except ssl.SSLError:
            raise BmsdError(
                f"{settings.cert_file}: not a PEM certificate that goes with the key in {key}; "
                "check cert_file and key_file in [mqtt]"
            ) from None
    return context
