"""A source that publishes to an MQTT broker."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from typing import Any

from drivers.transports.mqtt.connection import MqttConnection
from drivers.transports.mqtt.settings import BrokerSettings
from simulators.devices.contract import Device, DeviceError, DeviceOptions
from simulators.devices.mqtt_dialects import DIALECTS, Message
from simulators.reading import Reading


class MqttDevice(Device):
    """TCP neither splits nor corrupts, so its `noise` is an extra message that is cut short or garbage."""

    faults = ("noise", "silence", "late")
    variants = tuple(DIALECTS)
    variants_without_alarms = variants[1:]

    def __init__(self, options: DeviceOptions) -> None:
        super().__init__(options)
        self._dialect = DIALECTS[options.variant or self.variants[0]](options.topic)
        self._tried = asyncio.Event()
        settings = BrokerSettings(host=options.mqtt_host, port=options.mqtt_port)
        self._connection = MqttConnection(settings, lambda *_: self._tried.set())
        self._task: asyncio.Task[Any] | None = None
        self._retained: set[str] = set()

    async def open(self) -> dict[str, Any]:
        self._connection.subscribe(self._dialect.requests(), self._answer)
        self._connection.on_connect(self._tried.set)
        self._task = asyncio.create_task(self._connection.run())
        await self._tried.wait()
        if not self._connection.connected:
            raise DeviceError(self._connection.problem)
        return {"driver": "mqtt", **self._dialect.source()}

    async def show(self, reading: Reading) -> None:
        if not self.options.faults.outage():
            self._send(self._dialect.messages(reading, time.monotonic()))

    async def close(self) -> None:
        for topic in self._retained:
            self._connection.publish(topic, b"", retain=True)
        self._connection.flush()
        if self._task:
            self._task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self._task

    def _answer(self, topic: str, payload: bytes, retained: bool) -> None:
        if not self.options.faults.outage():
            self._send(self._dialect.answers(topic, payload, time.monotonic()))

    def _send(self, messages: Iterable[Message]) -> None:
        faults = self.options.faults
        for topic, payload in messages:
            if faults.strikes("noise"):
                self._connection.publish(
                    topic, payload[: len(payload) // 2] + b"\xff" + faults.random.randbytes(3)
                )
            self._connection.publish(topic, payload, retain=self._dialect.retained)
            if self._dialect.retained:
                self._retained.add(topic)


DEVICE = MqttDevice
