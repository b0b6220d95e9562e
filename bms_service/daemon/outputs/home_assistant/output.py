"""Announces each battery, keeps its values and availability true, and withdraws what is no more."""

import time

import orjson

from bms_service.daemon.outputs.home_assistant import discovery
from bms_service.daemon.outputs.home_assistant.entities import entities_of, values_of
from bms_service.daemon.outputs.home_assistant.pace import Pace, gist
from bms_service.daemon.scheduler import letting_samples_pass, next_beat
from bms_service.daemon.view import BatteryView, ServiceView

_POLL_S = 0.5


class _Device:
    def __init__(self, view: ServiceView, battery: BatteryView) -> None:
        self._broker = view.broker
        self._battery = battery
        self._entities = entities_of(battery)
        self._pace = Pace(view.settings.home_assistant.interval_s)
        self._available: bool | None = None
        self.configs = discovery.configs(view.settings, battery, self._entities)
        self._announced = False

    def announce_again(self) -> None:
        self._announced, self._available = False, None
        if not self._battery.source_up:
            self.say_available(False)  # at once, for a crash has left `online` there

    def update(self) -> None:
        battery, now_s = self._battery, time.monotonic()
        if not self._announced:
            for topic, config in self.configs.items():
                self._broker.publish(topic, config, retain=True)
            self._pace.begin(now_s)
            self._announced = True
        state = battery.state if battery.source_up else None
        # The values go first, so that those from before a silence are never shown as available.
        if state and (self._pace.is_due(now_s, gist(state)) or not self._available):
            values = orjson.dumps(values_of(battery, self._entities))
            self._broker.publish(discovery.values_topic(battery), values)
        if self._available != (state is not None):
            self.say_available(state is not None)

    def say_available(self, available: bool) -> None:
        self._available = available
        payload = b"online" if available else b"offline"
        self._broker.publish(discovery.availability_topic(self._battery), payload, retain=True)


async def run(view: ServiceView) -> None:
    broker, prefix = view.broker, view.settings.home_assistant.discovery_prefix
    devices = [_Device(view, battery) for battery in view.batteries]
    wanted = {topic for device in devices for topic in device.configs}
    unused: set[str] = set()

    def announce_again() -> None:
        for device in devices:
            device.announce_again()

    def on_birth(_topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            announce_again()

    def on_config(topic: str, payload: bytes, retained: bool) -> None:
        if retained and topic not in wanted and discovery.is_ours(view.settings, payload):
            unused.add(topic)  # it may come before the connection is ready to publish

    broker.subscribe([f"{prefix}/status"], on_birth)
    broker.subscribe([f"{prefix}/{kind}/+/+/config" for kind in ("sensor", "binary_sensor")], on_config)
    broker.on_connect(announce_again)
    try:
        while True:
            while unused and broker.connected:
                broker.publish(unused.pop(), b"", retain=True)
            async for device in letting_samples_pass(devices):
                if broker.connected:
                    device.update()
            await next_beat(_POLL_S)
    finally:
        # The next start says `online` for the daemon, and may have other packs, or silent ones.
        for device in devices:
            device.say_available(False)
