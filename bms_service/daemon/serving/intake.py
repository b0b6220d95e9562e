"""The daemon as one pack's drivers see it, and the queue behind them."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from bms_service.bookkeeping.blocks import cells_in_block
from bms_service.daemon.logs import log
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.batching import Batcher
from bms_service.daemon.serving.pipeline import Pipeline
from bms_service.daemon.serving.shunt import ShuntJoin
from drivers.contract import Broker, SourceSettings
from drivers.sample import Sample

_MAX_WAITING_SAMPLES = 1024
_MAX_WAITING_CELLS = 32_768
_MAX_ALARMS = 16
_MAX_ALARM_LENGTH = 80
# These refuse no data. Any other reason that a driver gives counts as a rejection.
_LINK_FAULTS = {
    *("open_failed", "connection_lost", "driver_error", "handler_error"),
    *("broker_unreachable", "login_refused", "subscription_refused", "tls_failed"),
    *("bus_error", "echo", "no_reply", "refused", "sign_doubtful", "silence"),
    *("scale_doubtful", "stack_incomplete"),
    *("unknown_frames", "unknown_topics"),
}


def current_factor(settings: SourceSettings) -> float:
    return settings.current_scale * (-1 if settings.invert_current else 1)


class DriverHost:
    """A `drivers.Host`, for a pack's source or for its shunt."""

    def __init__(
        self,
        pipeline: Pipeline,
        broker: Broker,
        settings: SourceSettings,
        take: Callable[[Sample, float], None],
        is_shunt: bool = False,
    ) -> None:
        self.series = pipeline.view.settings.series
        self.topic = pipeline.view.topic + ("/shunt" if is_shunt else "")
        self.capacity_ah = pipeline.view.settings.capacity_ah
        self.broker = broker
        self.settings = settings
        self._pipeline = pipeline
        self._take = take
        self._lead = "shunt: " if is_shunt else ""
        self._current_factor = current_factor(settings)

    def deliver(self, sample: Sample) -> None:
        arrived_s = time.monotonic()
        cells = sample.cell_voltages_v
        if cells is not None and len(cells) != self.series:
            if self._pipeline.pack.is_of_blocks and any(cells_in_block(each or 0.0) for each in cells):
                total_v = sample.voltage_v or sum(each or math.nan for each in cells)
                sample = replace(sample, cell_voltages_v=None, voltage_v=total_v if total_v > 0 else None)
            elif len(cells) < self.series or any(cells[self.series :]):
                # The pack would refuse it too, but not on the path that only counts charge.
                self.fault(
                    "wrong_cell_count", f"a sample has {len(cells)} cells, not {self.series}; check series"
                )
                return
            else:  # a larger board's unused inputs
                sample = replace(sample, cell_voltages_v=cells[: self.series])
        if not math.isfinite(sample.current_a):
            self.fault("not_finite", f"the current is {sample.current_a}")
            return
        if self._current_factor != 1:
            sample = replace(sample, current_a=sample.current_a * self._current_factor + 0.0)
        if sample.board_alarms:
            sample = replace(sample, board_alarms=_short_and_plain(sample.board_alarms))
        self._take(sample, arrived_s)

    def fault(self, reason: str, detail: str) -> None:
        metrics = self._pipeline.metrics
        (metrics.source_faults if reason in _LINK_FAULTS else metrics.rejected)(reason).inc()
        self._pipeline.report(reason, self._lead + detail)

    def notice(self, detail: str) -> None:
        log.info(self._lead + detail, pack=self._pipeline.view.name)


def _short_and_plain(alarms: Sequence[str]) -> list[str]:
    phrases = ([alarms] if isinstance(alarms, str) else list(alarms))[:_MAX_ALARMS]
    cut = (phrase[:_MAX_ALARM_LENGTH] for phrase in phrases)
    return ["".join(letter if letter.isprintable() else " " for letter in phrase) for phrase in cut]


class Intake:
    """One pack's queue. A sample that is late, or finds the queue full, still has its charge counted."""

    def __init__(self, pipeline: Pipeline, broker: Broker, scheduler: Scheduler | Batcher) -> None:
        settings = pipeline.view.settings
        self._pipeline = pipeline
        self._scheduler = scheduler
        self._budget_s = settings.budget_ms / 1000
        self._room = min(_MAX_WAITING_SAMPLES, _MAX_WAITING_CELLS // settings.series)
        self._waiting: deque[tuple[Sample, float]] = deque()
        if settings.shunt is None:
            self.hosts = [DriverHost(pipeline, broker, settings.source, self._queue)]
            return
        join = pipeline.shunt = ShuntJoin(
            settings.series,
            settings.capacity_ah or 0.0,
            settings.source.clock_speed,
            pipeline.saved_board_word,
        )
        self.hosts = [
            DriverHost(pipeline, broker, settings.source, self._through(join.from_board)),
            DriverHost(pipeline, broker, settings.shunt, self._through(join.from_shunt), is_shunt=True),
        ]

    def drain(self) -> None:
        while self._take_turn():
            pass

    def _through(self, join: Callable[[Sample, float], Sample | None]) -> Callable[[Sample, float], None]:
        def take(sample: Sample, arrived_s: float) -> None:
            if joined := join(sample, arrived_s):
                self._queue(joined, arrived_s)

        return take

    def _queue(self, sample: Sample, arrived_s: float) -> None:
        self._waiting.append((sample, arrived_s))
        if len(self._waiting) > self._room:
            self._pipeline.count(*self._waiting.popleft())
        self._scheduler.request(self._take_turn)

    def _take_turn(self) -> bool:
        waiting = self._waiting
        late_before_s = time.monotonic() - self._budget_s
        # The newest is always served in full, so a sender that waits for each answer gets every one.
        while len(waiting) > 1 and waiting[0][1] < late_before_s:
            self._pipeline.count(*waiting.popleft())
        if waiting:
            self._pipeline.serve(*waiting.popleft())
        return bool(waiting)
