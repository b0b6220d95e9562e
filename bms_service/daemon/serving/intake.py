"""The daemon as one pack's driver sees it, and the queue behind it."""

import dataclasses
import time
from collections import deque

from bms_service.daemon.logs import log
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.pipeline import Pipeline
from drivers.contract import Broker
from drivers.sample import Sample

_MAX_WAITING_SAMPLES = 1024
_MAX_WAITING_CELLS = 32_768
# These refuse no data. Any other reason that a driver gives counts as a rejection.
_LINK_FAULTS = {
    *("open_failed", "connection_lost", "driver_error", "handler_error"),
    *("broker_unreachable", "login_refused", "subscription_refused", "tls_failed"),
    *("bus_error", "echo", "no_reply", "refused", "sign_doubtful", "silence"),
}


class Intake:
    """A `drivers.Host`. A sample that is late, or finds the queue full, still has its charge counted."""

    def __init__(self, pipeline: Pipeline, broker: Broker, scheduler: Scheduler) -> None:
        settings = pipeline.view.settings
        self.series = settings.series
        self.topic = pipeline.view.topic
        self.broker = broker
        self._pipeline = pipeline
        self._scheduler = scheduler
        self._budget_s = settings.budget_ms / 1000
        self._current_factor = settings.source.current_scale * (-1 if settings.source.invert_current else 1)
        self._room = min(_MAX_WAITING_SAMPLES, _MAX_WAITING_CELLS // settings.series)
        self._waiting: deque[tuple[Sample, float]] = deque()

    def deliver(self, sample: Sample) -> None:
        arrived_s = time.monotonic()
        cells = sample.cell_voltages_v
        if cells is not None and len(cells) != self.series:
            # The pack would refuse it too, but not on the path that only counts charge.
            self.fault(
                "wrong_cell_count", f"a sample has {len(cells)} cells, not {self.series}; check series"
            )
            return
        if self._current_factor != 1:
            sample = dataclasses.replace(sample, current_a=sample.current_a * self._current_factor + 0.0)
        self._waiting.append((sample, arrived_s))
        if len(self._waiting) > self._room:
            self._pipeline.count(*self._waiting.popleft())
        self._scheduler.request(self._take_turn)

    def fault(self, reason: str, detail: str) -> None:
        metrics = self._pipeline.metrics
        (metrics.source_faults if reason in _LINK_FAULTS else metrics.rejected)(reason).inc()
        self._pipeline.report(reason, detail)

    def notice(self, detail: str) -> None:
        log.info(detail, pack=self._pipeline.view.name)

    def drain(self) -> None:
        while self._take_turn():
            pass

    def _take_turn(self) -> bool:
        waiting = self._waiting
        late_before_s = time.monotonic() - self._budget_s
        # The newest is always served in full, so a sender that waits for each answer gets every one.
        while len(waiting) > 1 and waiting[0][1] < late_before_s:
            self._pipeline.count(*waiting.popleft())
        if waiting:
            self._pipeline.serve(*waiting.popleft())
        return bool(waiting)
