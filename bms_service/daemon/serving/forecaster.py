"""Runs one pack's forecasts beside the samples' path."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor, ThreadPoolExecutor

from bms_service.daemon.logs import LimitedLog
from bms_service.daemon.monitoring.metrics import PackMetrics
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.publisher import Publisher
from bms_service.daemon.view import PackView
from bms_service.pack import Pack
from bms_service.prediction.forecast import Forecast

_PATIENCE_S = 0.2


class ForecastThread:
    """Makes the forecasts of all packs, one at a time, each begun in a lull between samples."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._thread = ThreadPoolExecutor(1, "forecast")
        self._turn = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[Executor]:
        until_s = time.monotonic() + _PATIENCE_S
        async with self._turn:
            await self._scheduler.give_way(until_s)
            yield self._thread

    def close(self) -> None:
        self._thread.shutdown(wait=False)


class Forecaster:
    """At most one forecast is under way. Those that fall due meanwhile become one, of the newest state."""

    def __init__(
        self, view: PackView, pack: Pack, publisher: Publisher, metrics: PackMetrics, thread: ForecastThread
    ) -> None:
        self._view = view
        self._pack = pack
        self._publisher = publisher
        self._metrics = metrics
        self._thread = thread
        self._faults = LimitedLog(pack=view.name)
        self._last_due_s: float | None = None
        self._due = asyncio.Event()

    def note_step(self, time_s: float) -> None:
        """The interval is in the samples' own time, so a log played fast gets its forecasts sooner."""
        interval_s = self._view.settings.forecast_interval_s
        if interval_s and (self._last_due_s is None or not 0 <= time_s - self._last_due_s < interval_s):
            self._last_due_s = time_s
            self._due.set()

    def withdraw(self) -> None:
        """The source is stale. Its next sample brings a new forecast at once."""
        self._view.forecast = self._last_due_s = None

    async def run(self) -> None:
        while True:
            await self._due.wait()
            try:
                async with self._thread.turn() as executor:
                    self._due.clear()
                    await self._forecast(executor)
            except Exception as error:
                self._view.forecast = None
                self._faults.warning("internal_error", "a forecast failed", exc_info=error)

    async def _forecast(self, executor: Executor) -> None:
        time_s = self._view.time_s
        job = self._pack.forecast_job()
        forecast = await asyncio.get_running_loop().run_in_executor(executor, self._timed, job)
        if self._view.source_up:
            self._view.forecast = forecast
            self._publisher.forecast(forecast, time_s)

    def _timed(self, job: Callable[[], Forecast]) -> Forecast:
        started_s = time.monotonic()
        forecast = job()
        self._metrics.forecast_stage.observe(time.monotonic() - started_s)
        return forecast
