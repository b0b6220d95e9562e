"""Keeps one bank's view and topics up to date. It polls its packs, and so adds nothing to a sample's path."""

import time
from operator import is_not
from typing import Any

import orjson

from bms_service.daemon.banks.following import Following
from bms_service.daemon.banks.forecast import PackOutlook, combine_forecasts
from bms_service.daemon.banks.meters import Meters
from bms_service.daemon.banks.sharing import Sharing
from bms_service.daemon.banks.state import combine_states
from bms_service.daemon.scheduler import next_beat
from bms_service.daemon.view import BankView, PackView
from drivers.transports.mqtt.connection import MqttConnection

_POLL_S = 0.5


class Bank:
    def __init__(self, view: BankView, broker: MqttConnection, meters: Meters) -> None:
        self._view = view
        self._broker = broker
        self._meters = meters
        self._following = Following()
        self._ways = (Sharing("discharge"), Sharing("charge"))
        for pack in view.packs:
            for sharing, until_s in zip(self._ways, pack.barred_until_s, strict=True):
                sharing.recall_bar(pack.name, until_s)
                if sharing.way in pack.leaked_at_s:
                    sharing.leaked_at_s[pack.name] = pack.leaked_at_s[sharing.way]
        self._estimates: list[Any] = [None] * len(view.packs)
        self._forecasts: list[Any] = [None] * len(view.packs)

    async def run(self) -> None:
        while True:
            self.update()
            await next_beat(_POLL_S)

    def update(self) -> None:
        packs = self._view.packs
        if _has_changed(self._estimates, [pack.estimate for pack in packs]):
            self._view.state = self._state()
            self._publish_state()
        if _has_changed(self._forecasts, [pack.forecast for pack in packs]):
            self._view.outlook = self._outlook()
            self._publish_forecast()

    def present_state(self) -> None:
        """For a broker that has come back, and may have forgotten what it retained."""
        self._publish_forecast()
        self._publish_state()

    def _state(self) -> dict[str, Any]:
        packs, now_s = self._view.packs, time.monotonic()
        states = {pack.name: state | _allowances(pack) for pack in packs if (state := _state_of(pack))}
        live = {name: state for name, state in states.items() if state["status"] != "stale"}
        bank = combine_states(self._following.follow(states, live), len(packs)) | self._meters.read(states)
        for sharing in self._ways:
            sharing.observe(live, now_s)
            bank |= sharing.limits(live, now_s)
            for pack in packs:
                if pack.name in sharing.leaked_at_s:
                    pack.leaked_at_s[sharing.way] = sharing.leaked_at_s[pack.name]
        return bank

    def _outlook(self) -> dict[str, Any] | None:
        outlooks = [outlook for pack in self._view.packs if (outlook := _outlook_of(pack))]
        if not outlooks or self._view.state is None:
            return None
        return {"time": self._view.state["time"]} | combine_forecasts(outlooks)

    def _publish_state(self) -> None:
        if state := self._view.state:
            self._broker.publish(f"{self._view.topic}/soc", orjson.dumps(state["soc_pct"]), retain=True)
            self._broker.publish(f"{self._view.topic}/state", orjson.dumps(state))

    def _publish_forecast(self) -> None:
        if outlook := self._view.outlook:
            self._broker.publish(f"{self._view.topic}/forecast", orjson.dumps(outlook), retain=True)


def _has_changed(seen: list[Any], latest: list[Any]) -> bool:
    changed = any(map(is_not, seen, latest))
    seen[:] = latest
    return changed


def _state_of(pack: PackView) -> dict[str, Any] | None:
    if pack.estimate is None and pack.remembered:
        return pack.remembered.scalars() | {"findings": pack.remembered.findings}
    return pack.state


def _allowances(pack: PackView) -> dict[str, float | None]:
    sample = pack.sample
    return {
        "charge_allowed_a": sample.charge_allowed_a if sample else None,
        "discharge_allowed_a": sample.discharge_allowed_a if sample else None,
    }


def _outlook_of(pack: PackView) -> PackOutlook | None:
    estimate, forecast = pack.estimate, pack.outlook
    if estimate is None or forecast is None:
        return None
    ah_per_pct = estimate.capacity_ah / 100
    return PackOutlook(
        forecast,
        age_s=0.0 if forecast["time"] is None else max(estimate.time - forecast["time"], 0.0),
        left_ah=ah_per_pct * (estimate.soc_pct - pack.settings.reserve_soc_pct),
        room_ah=ah_per_pct * (100 - estimate.soc_pct),
    )
