"""Subscribes, and turns the messages into samples."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from drivers.codecs.json_sample import Layout, SampleDecoder
from drivers.codecs.json_values import PayloadError
from drivers.contract import Broker, Host, MessageHandler
from drivers.sampling.joiner import Joiner
from drivers.sampling.live_joiner import Joining
from drivers.sources.mqtt.routes import Routes
from drivers.sources.mqtt.settings import MqttSettings
from drivers.sources.mqtt.strangers import Strangers
from drivers.sources.mqtt.venus import KeepAlive
from drivers.transports.mqtt.connection import MqttConnection


async def read(settings: MqttSettings, host: Host) -> None:
    listen = _join_values if settings.arrives_apart else _take_samples
    if settings.broker is None:
        await listen(settings, host, host.broker)
        return
    connection = MqttConnection(settings.broker, host.fault)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(connection.run())
        await listen(settings, host, connection)


def _handler(host: Host, take: Callable[[str, bytes], None]) -> MessageHandler:
    def handle(topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            host.fault("retained", f"{topic}: a retained message is of unknown age, and is not used")
            return
        try:
            take(topic, payload)
        except PayloadError as error:
            host.fault(error.reason, f"{topic}: {error}")

    return handle


async def _take_samples(settings: MqttSettings, host: Host, broker: Broker) -> None:
    layout = Layout(
        **(settings.fields.model_dump() if settings.fields else {}),
        voltage_scale=settings.voltage_scale,
        cell_voltage_scale=settings.cell_voltage_scale,
        temperature_scale=settings.temperature_scale,
        time_scale=settings.time_scale,
        allowed_scale=settings.allowed_scale,
    )
    decoder = SampleDecoder(layout, host.series, host.fault, needs_voltage=not settings.current_only)
    handle = _handler(host, lambda _, payload: host.deliver(decoder.decode(payload)))
    broker.subscribe([settings.topic or f"{host.topic}/sample"], handle)
    await asyncio.Future()


async def _join_values(settings: MqttSettings, host: Host, broker: Broker) -> None:
    routes = Routes(settings, host.series)
    joiner = Joiner(
        host.series,
        max_age_s=settings.max_age_s,
        least_age_s=routes.preset.least_age_s,
        on_change=routes.preset.on_change if settings.on_change is None else settings.on_change,
        speed=settings.clock_speed,
    )
    joining = Joining(joiner, host)
    keep_alive = KeepAlive(settings.topic or "", broker) if settings.preset == "venus" else None
    strangers = Strangers(host)

    def take(topic: str, payload: bytes) -> None:
        for quantity, index, value in routes.decode(topic, payload):
            strangers.found(quantity)
            if quantity == "cell_voltages_v" and index >= host.series and not value:
                continue  # an input of a larger board, with no cell on it
            joining.add(quantity, index, value)
            if value is None:
                if quantity == "current_a":
                    host.fault("bad_current", f"{topic}: the source has no valid reading")
                continue
            if quantity == "cell_voltages_v" and index >= host.series:
                host.fault(
                    "wrong_cell_count", f"{topic}: more cells than series = {host.series}; check that setting"
                )
            if keep_alive:
                keep_alive.heard(topic, time.monotonic())

    handle = _handler(host, take)

    def handle_ours(topic: str, payload: bytes, retained: bool) -> None:
        if topic not in routes:  # a wildcard also brings the device's other sensors
            strangers.heard(topic)
            return
        try:  # a switch may not change for months, so its retained state counts
            for statement in routes.statements(topic, payload):
                joining.board.note(*statement)
        except PayloadError as error:
            host.fault(error.reason, f"{topic}: {error}")
            return
        if routes.has_readings(topic):
            handle(topic, payload, retained)

    with contextlib.closing(joining):
        broker.subscribe(routes.filters, handle_ours)
        await (keep_alive.run() if keep_alive else asyncio.Future())
