"""A connection to an MQTT broker that outlives the broker's restarts."""

import asyncio
import contextlib
import secrets
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.matcher import MQTTMatcher

from drivers.contract import MessageHandler, OpenError
from drivers.transports.mqtt.session import Session
from drivers.transports.mqtt.settings import BrokerSettings

FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 3.0
_FAREWELL_S = 1.0
_BAD_LOGIN_CODES = (134, 135)


class MqttConnection:
    """A `Broker`, for as long as `run` runs.

    `on_fault` takes a short fixed reason and a line for the log. With `status_topic`, that topic holds
    `online` once the subscriptions stand, and `offline` after the connection ends in any way.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        on_fault: Callable[[str, str], None],
        *,
        status_topic: str | None = None,
    ) -> None:
        self.problem: str | None = None
        """Why there is no connection, once an attempt has failed."""
        self.dropped = 0
        """Messages that were not sent, because the broker was away or did not read."""
        self._settings = settings
        self._name = "{}:{}".format(*settings.address)
        self._client_id = settings.client_id or f"bms-{secrets.token_hex(8)}"
        self._on_fault = on_fault
        self._status_topic = status_topic
        self._handlers: dict[str, list[MessageHandler]] = {}
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._callbacks: list[Callable[[], None]] = []
        self._wishes_changed: asyncio.Future[None] | None = None
        self._session: Session | None = None
        self._after_write: list[Callable[[], None]] | None = None

    @property
    def connected(self) -> bool:
        return self._session is not None

    def subscribe(self, topic_filters: Sequence[str], handler: MessageHandler) -> None:
        for topic_filter in topic_filters:
            handlers = self._matcher[topic_filter] = self._handlers.setdefault(topic_filter, [])
            handlers.append(handler)
        self._wake()

    def on_connect(self, callback: Callable[[], None]) -> None:
        """Call back after each connection, the present one included, once its subscriptions stand."""
        self._callbacks.append(callback)
        self._wake()

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        if self._session is None or not self._session.send(topic, payload, retain):
            self.dropped += 1

    def flush(self) -> None:
        """Write now what would be written in the event loop's next turn. Never call it from a handler."""
        if self._session is not None:
            self._session.flush()

    def publish_now(self, packets: Sequence[bytes]) -> None:
        """Publish whole packets, and `flush`, unless that is left to `in_one_write`."""
        if self._session is None or not self._session.queue(b"".join(packets)):
            self.dropped += len(packets)
        elif self._after_write is None:
            self._session.flush()

    @contextlib.contextmanager
    def in_one_write(self) -> Iterator[None]:
        """All that is published within leaves at its end. Never await within it."""
        callbacks = self._after_write = []
        try:
            yield
        finally:
            self._after_write = None
            self.flush()
            for callback in callbacks:
                callback()

    def after_write(self, callback: Callable[[], None]) -> None:
        """Call back once what `publish_now` was given has been flushed."""
        if self._after_write is None:
            callback()
        else:
            self._after_write.append(callback)

    async def run(self) -> NoReturn:
        """Connect, and connect again, until cancelled."""
        pause_s = FIRST_PAUSE_S
        while True:
            started_s = time.monotonic()
            try:
                await self._connect_and_serve()
            except (aiomqtt.MqttError, OpenError, OSError, UnicodeError) as error:
                _stop_if_cancelled()
                reason, self.problem = self._explain(error)
                self._on_fault(reason, self.problem)
            if time.monotonic() - started_s > 10 * LONGEST_PAUSE_S:
                pause_s = FIRST_PAUSE_S
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _connect_and_serve(self) -> NoReturn:
        settings = self._settings
        # The files are read for each attempt, so that a renewed certificate or password needs no restart.
        session = Session(
            *settings.address,
            identifier=self._client_id,
            username=settings.username,
            password=settings.read_password(),
            tls_context=await asyncio.to_thread(settings.tls_context),
            keepalive=settings.keepalive_s,
            timeout=settings.keepalive_s,
            will=aiomqtt.Will(self._status_topic, b"offline", 1, True) if self._status_topic else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            await session.__aenter__()
            session.take_over(self._dispatch)
            try:
                await self._serve(session)
            except asyncio.CancelledError:
                await self._say_farewell(session)
                raise
        finally:
            self._session = None
            session.abort()

    async def _serve(self, session: Session) -> NoReturn:
        subscribed: set[str] = set()
        called = 0
        while not session.ended.done():
            self._wishes_changed = asyncio.get_running_loop().create_future()
            while wanted := [name for name in self._handlers if name not in subscribed]:
                await self._subscribe_now(session, wanted)
                subscribed.update(wanted)
            _stop_if_cancelled()
            if self._session is None:
                self._session, self.problem = session, None
                if self._status_topic:
                    self.publish(self._status_topic, b"online", retain=True)
            due, called = self._callbacks[called:], len(self._callbacks)
            for callback in due:
                self._guarded(callback)
            await asyncio.wait([session.ended, self._wishes_changed], return_when=asyncio.FIRST_COMPLETED)
        raise ConnectionResetError(str(session.ended.exception()))

    async def _subscribe_now(self, session: Session, topic_filters: list[str]) -> None:
        answers = await session.subscribe([(topic_filter, 0) for topic_filter in topic_filters])
        for topic_filter, answer in zip(topic_filters, answers, strict=False):
            if getattr(answer, "is_failure", False):
                self._on_fault(
                    "subscription_refused",
                    f"the broker at {self._name} refused to send {topic_filter}; check its access rules",
                )

    async def _say_farewell(self, session: Session) -> None:
        """A broker drops the will on a clean disconnection, so that follows only a published `offline`."""
        if self._status_topic and not session.send(self._status_topic, b"offline", retain=True):
            return
        session.flush()
        session.timeout = _FAREWELL_S
        with contextlib.suppress(aiomqtt.MqttError):
            await session.__aexit__(None, None, None)

    def _wake(self) -> None:
        if self._wishes_changed and not self._wishes_changed.done():
            self._wishes_changed.set_result(None)

    def _dispatch(self, topic: str, payload: bytes, retained: bool) -> None:
        matching = (handler for handlers in self._matcher.iter_match(topic) for handler in handlers)
        for handler in dict.fromkeys(matching):
            self._guarded(handler, topic, payload, retained)

    def _guarded(self, function: Callable[..., None], *arguments: object) -> None:
        """One user's mistake must not cost the others their connection."""
        try:
            function(*arguments)
        except Exception as error:
            self._on_fault("handler_error", f"{getattr(function, '__qualname__', function)}: {error!r}")

    def _explain(self, error: Exception) -> tuple[str, str]:
        broker = f"the broker at {self._name}"
        if isinstance(error, OpenError):
            return "open_failed", str(error)
        if isinstance(error, MqttConnectError) and getattr(error.rc, "value", None) in _BAD_LOGIN_CODES:
            return "login_refused", f"{broker} refused the login ({error.rc}); check username and password"
        if isinstance(error, ConnectionResetError):
            return "connection_lost", (
                f"lost {broker} ({error}); if this repeats, check that no other client has the same client_id"
            )
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return "tls_failed", f"{broker} is not trusted ({error}); check ca_file, host and the date"
        if "SSL" in str(error):
            return (
                "tls_failed",
                f"TLS with {broker} failed ({error}); check its port and the client certificate",
            )
        also = " and whether it wants a client certificate" if self._settings.uses_tls else " and tls"
        return "broker_unreachable", f"no answer from {broker} ({error}); check that it runs, its port{also}"


def _stop_if_cancelled() -> None:
    """aiomqtt waits with `asyncio.wait_for`, which can swallow a cancellation on Python 3.11."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
