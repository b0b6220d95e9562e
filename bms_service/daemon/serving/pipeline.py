"""One pack's path from a sample to its published estimate."""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial

from bms_service.daemon.logs import LimitedLog, log
from bms_service.daemon.monitoring.metrics import PackMetrics
from bms_service.daemon.scheduler import letting_samples_pass
from bms_service.daemon.serving.findings_log import FindingsLog
from bms_service.daemon.serving.forecaster import Forecaster, ForecastThread
from bms_service.daemon.serving.publisher import Publisher
from bms_service.daemon.serving.recording import Recorder
from bms_service.daemon.serving.shunt import BoardWord, ShuntJoin
from bms_service.daemon.serving.timing import Patience, SampleClock
from bms_service.daemon.view import PackView
from bms_service.errors import SampleError
from bms_service.estimate import Estimate
from bms_service.pack import Pack
from drivers.sample import Sample
from drivers.transports.mqtt.connection import MqttConnection

_OWN_FINDINGS_LAST_S = 10.0


class Pipeline:
    def __init__(
        self,
        view: PackView,
        pack: Pack,
        broker: MqttConnection,
        metrics: PackMetrics,
        forecasts: ForecastThread,
    ) -> None:
        self.view = view
        self.pack = pack
        self.metrics = metrics
        self.publisher = Publisher(view, pack, broker)
        self.forecaster = Forecaster(view, pack, self.publisher, metrics, forecasts)
        self.recorder: Recorder | None = None
        self.shunt: ShuntJoin | None = None
        self.saved_board_word: BoardWord | None = None
        self.before_first_sample: Callable[[], None] = lambda: None
        self._broker = broker
        self._budget_s = view.settings.budget_ms / 1000
        self._clock = SampleClock(view.settings.source.clock_speed)
        self._patience = Patience(view.settings.stale_after_s)
        self._faults = LimitedLog(pack=view.name)
        self._findings_log = FindingsLog(view.name)
        self._said_average = self._said_cells = False
        self._stale_again_s = 0.0

    def serve(self, sample: Sample, arrived_s: float) -> None:
        """Estimate and publish."""
        try:
            started_s = time.monotonic()
            time_s = self._step(sample, arrived_s)
            estimated_s = time.monotonic()
            self.publisher.estimate()
            published_s = time.monotonic()
        except Exception as error:
            self._reject(error)
            return
        metrics = self.metrics
        metrics.queue_stage.observe(started_s - arrived_s)
        metrics.estimate_stage.observe(estimated_s - started_s)
        metrics.publish_stage.observe(published_s - estimated_s)
        self._broker.after_write(partial(self._note_latency, arrived_s))
        self.forecaster.note_step(time_s)

    def count(self, sample: Sample, arrived_s: float) -> None:
        """Use only the charge of a sample for which there is no time."""
        try:
            time_s = self._clock.time_of(sample.time_s, arrived_s)
            if not self.view.source_up or self._is_after_gap(time_s, arrived_s):
                self._step(sample, arrived_s)  # only a step can begin an estimate or bridge a gap
            else:
                self.pack.count(time_s, sample.current_a)
                self._accept(sample, time_s, arrived_s, interrupted=False)
        except Exception as error:
            self._reject(error)
            return
        self.metrics.skipped.inc()
        self.metrics.misses.inc()
        self._faults.warning(
            "behind",
            "samples come faster than they can be served, so some are only counted; "
            "send fewer, or set per_cell_topics = false",
        )

    def report(self, reason: str, detail: str) -> None:
        self.view.problem = detail
        self._faults.warning(reason, detail)

    def check_silence(self, started_s: float, now_s: float) -> float:
        """Gives the time by which to check again."""
        patience, silent_s = self._patience, now_s - (self.view.arrived_s or started_s)
        if not patience.is_exceeded_by(silent_s):
            # The limit can shrink meanwhile, but never under its shortest.
            return now_s + min(patience.limit_s - silent_s, patience.shortest_s)
        if now_s >= self._stale_again_s:
            self._stale_again_s = now_s + patience.shortest_s
            self._go_stale(silent_s)
        return self._stale_again_s

    def _note_latency(self, arrived_s: float) -> None:
        latency_s = time.monotonic() - arrived_s
        self.metrics.latency.observe(latency_s)
        if latency_s > self._budget_s:
            self.metrics.misses.inc()

    def _step(self, sample: Sample, arrived_s: float) -> float:
        view = self.view
        if view.arrived_s is None:
            self.before_first_sample()
        time_s = self._clock.time_of(sample.time_s, arrived_s)
        interrupted = self._is_after_gap(time_s, arrived_s)
        self._report_own_findings()
        estimate = view.estimate = self.pack.step(
            time_s,
            sample.current_a,
            sample.cell_voltages_v,
            sample.temperatures_c,
            sample.voltage_v,
            interrupted,
            charge_allowed_a=sample.charge_allowed_a,
            discharge_allowed_a=sample.discharge_allowed_a,
            board_alarms=sample.board_alarms,
        )
        view.sample = sample
        view.time_s = time.time() if sample.time_s is None else sample.time_s
        self._accept(sample, time_s, arrived_s, interrupted)
        self._report_doubts(estimate)
        if self.shunt and self.shunt.findings:
            estimate.status = "degraded"
        self._findings_log.note(estimate.findings)
        return time_s

    def _report_own_findings(self) -> None:
        """What the pack cannot see from its samples alone."""
        for finding in (self._clock.unit.finding, *(self.shunt.findings if self.shunt else ())):
            if finding:
                self.pack.findings.report(**finding, clear_after_s=_OWN_FINDINGS_LAST_S)

    def _is_after_gap(self, time_s: float, arrived_s: float) -> bool:
        """Samples that were only held up on the way, as their own times show, leave no gap."""
        last_arrived_s, last_time_s = self.view.arrived_s, self._clock.last_time_s
        if last_arrived_s is None or last_time_s is None:
            return False
        too_long = self._patience.is_exceeded_by
        return too_long(arrived_s - last_arrived_s) and too_long(time_s - last_time_s)

    def _accept(self, sample: Sample, time_s: float, arrived_s: float, interrupted: bool) -> None:
        view = self.view
        if view.arrived_s is not None:
            self._patience.note(arrived_s - view.arrived_s, self.shunt.slowest_pace_s if self.shunt else 0.0)
        if not view.source_up:
            self._faults.info("source_up", "samples are arriving")
        self._clock.accept(time_s, sample.time_s, arrived_s)
        view.arrived_s, view.source_up, view.problem = arrived_s, True, None
        self.metrics.samples.inc()
        if self.recorder:
            self.recorder.add(self._clock.origin_s + time_s, sample, interrupted)

    def _report_doubts(self, estimate: Estimate) -> None:
        view = self.view
        for reason, count in estimate.faults.items():
            self.metrics.cell_faults(reason).inc(count)
            if reason != "missing_voltage":
                self.metrics.rejected(reason).inc()
                self.report(reason, f"left out {count} impossible reading(s); check the sensor and its unit")
            elif estimate.status == "degraded":
                self.report(reason, f"{count} cell(s) had no voltage, so only their charge is counted")
        if estimate.average_cell and not self._said_average:
            self._said_average = True
            log.info("the source gives no cell voltages: estimating one average cell", pack=view.name)
        elif self._said_average and not estimate.average_cell and not self._said_cells:
            self._said_cells = True
            log.info("cell voltages have come after all: estimating each cell", pack=view.name)
        view.sign_contradicted = self.pack.sign_contradicted
        if view.sign_contradicted:
            shunt = view.settings.shunt if self.shunt and self.shunt.gives_current else None
            wanted = "false" if (shunt or view.settings.source).invert_current else "true"
            self.report(
                "current_sign",
                "the voltage's response contradicts the current's sign (positive must charge); "
                f"set invert_current = {wanted} in the pack's {'shunt' if shunt else 'source'}",
            )

    def _reject(self, error: Exception) -> None:
        if isinstance(error, SampleError):
            self.metrics.rejected(error.reason).inc()
            self.report(error.reason, str(error))
        else:
            self.metrics.rejected("internal_error").inc()
            self._faults.warning("internal_error", "a sample could not be served", exc_info=error)

    def _go_stale(self, silent_s: float) -> None:
        view = self.view
        cause = f"the latest fault: {view.problem}" if view.problem else "check the source and its wiring"
        self._faults.warning("stale", f"no good sample for {silent_s:.0f} s; {cause}")
        view.source_up = False
        self.forecaster.withdraw()
        unseen_s = silent_s * view.settings.source.clock_speed
        if view.arrived_s is not None:
            view.estimate = self.pack.stale_estimate(unseen_s)
            self.publisher.estimate()
        elif view.remembered:
            view.remembered = self.pack.unseen_estimate(unseen_s)


async def watch_for_silence(pipelines: Sequence[Pipeline]) -> None:
    """One watch for all, so that they share their wakings."""
    started_s = time.monotonic()
    while pipelines:
        due_s = [
            pipeline.check_silence(started_s, time.monotonic())
            async for pipeline in letting_samples_pass(pipelines)
        ]
        await asyncio.sleep(min(due_s) - time.monotonic())
