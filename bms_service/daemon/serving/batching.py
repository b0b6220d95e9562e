"""Packs that share a bus come one after another, so their samples are served in batches.

After each sleep the processor's caches are cold, and each write wakes the broker, which cools them again.
"""

import asyncio
import math
import time
from collections.abc import Mapping

from bms_service.daemon.scheduler import Scheduler, Turn, take_turns
from bms_service.daemon.settings.schema import DaemonPackSettings
from drivers.transports.mqtt.connection import MqttConnection
from drivers.transports.serial.bus.settings import BusSettings

_BUDGET_SHARE = 0.5
_POLL_INTERVAL_SHARE = 0.05
_LONGEST_BATCH_S = 0.005


class Batcher:
    """Holds turns for `longest_wait_s` at most, and then takes them with one write to the broker.

    A batch ends with the last turn that is likely to come in time. So it seldom needs a waking of its own,
    and on a slow wire nothing waits.
    """

    def __init__(self, scheduler: Scheduler, broker: MqttConnection, longest_wait_s: float) -> None:
        self._scheduler = scheduler
        self._broker = broker
        self._longest_wait_s = longest_wait_s
        self._held: dict[Turn, None] = {}
        self._requested_s = -math.inf
        self._timer: asyncio.TimerHandle | None = None

    def request(self, turn: Turn) -> None:
        self._held[turn] = None
        now_s = time.monotonic()
        next_s, self._requested_s = 2 * now_s - self._requested_s, now_s
        due_s = self._timer.when() if self._timer else now_s + self._longest_wait_s
        if next_s > due_s:
            self._release()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_at(due_s, self._release)

    def _release(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._scheduler.request(self._serve)

    def _serve(self) -> bool:
        with self._broker.in_one_write():
            take_turns(self._held, _LONGEST_BATCH_S)
        return bool(self._held)


def batchers(
    packs: Mapping[str, DaemonPackSettings], scheduler: Scheduler, broker: MqttConnection
) -> dict[str, Batcher]:
    """By the pack's name."""
    waits_s: dict[str, dict[str, float]] = {}
    for name, pack in packs.items():
        if isinstance(pack.source, BusSettings) and pack.shunt is None:
            waits_s.setdefault(pack.source.port, {})[name] = min(
                _BUDGET_SHARE * pack.budget_ms / 1000, _POLL_INTERVAL_SHARE * pack.source.poll_interval_s
            )
    by_pack: dict[str, Batcher] = {}
    for of_port in waits_s.values():
        if len(of_port) > 1:
            by_pack |= dict.fromkeys(of_port, Batcher(scheduler, broker, min(of_port.values())))
    return by_pack
