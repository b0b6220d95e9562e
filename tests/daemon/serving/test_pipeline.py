"""One pack's path, in this process, where a test can hold a thread or choose the times of arrival."""

import asyncio
import time

import pytest

from bms_service.daemon.monitoring.metrics import Metrics, PackMetrics
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.forecaster import ForecastThread
from bms_service.daemon.serving.intake import Intake
from bms_service.daemon.serving.pipeline import Pipeline
from bms_service.daemon.settings.schema import DaemonPackSettings, MqttSettings
from bms_service.daemon.view import PackView
from bms_service.pack import Pack
from drivers import Sample
from drivers.transports.mqtt.connection import MqttConnection
from tests.support.hosts import until


class Path:
    """A 10 Ah cell at 60 %, with no broker."""

    def __init__(self, scheduler=None, thread=None, **settings):
        settings = DaemonPackSettings(**{"cell": "nmc", "capacity_ah": 10, "initial_soc_pct": 60} | settings)
        broker = MqttConnection(MqttSettings(), print)
        self.view = PackView("house", "bms/house", settings)
        self._metrics = Metrics()
        pack = Pack.from_settings(settings)
        pack.warm_up()
        self.pipeline = Pipeline(self.view, pack, broker, PackMetrics(self._metrics, "house"), thread)
        (self.intake,) = Intake(self.pipeline, broker, scheduler or Scheduler()).hosts

    def metric(self, name):
        (counters,) = (each for each in self._metrics.counters if each.name == name)
        return counters.labels("house").value


def test_a_full_queue_keeps_the_charge_and_starves_no_other_pack():
    async def scenario():
        scheduler = Scheduler()
        flooded, other = Path(scheduler, budget_ms=1e6), Path(scheduler)
        for time_s in range(3601):
            flooded.intake.deliver(Sample(time_s=time_s, current_a=-6.0 * (time_s % 3 == 0)))
        other.intake.deliver(Sample(current_a=0.0))
        assert flooded.metric("bms_samples_skipped_total") == 3601 - 1024
        while other.view.estimate is None:  # noqa: ASYNC110
            await asyncio.sleep(0)
        assert flooded.view.time_s < 3000
        await until(lambda: flooded.view.time_s == 3600)
        assert flooded.view.estimate.soc_pct == pytest.approx(40, abs=0.1)

    asyncio.run(scenario())


def test_only_a_sample_over_its_budget_is_a_miss():
    path = Path(budget_ms=50_000)
    path.pipeline.serve(Sample(time_s=0, current_a=0.0), time.monotonic() - 51)
    path.pipeline.serve(Sample(time_s=1, current_a=0.0), time.monotonic())
    assert path.metric("bms_deadline_misses_total") == 1
    assert path.pipeline.metrics.latency.count == 2


@pytest.mark.parametrize("method", ["serve", "count"])
@pytest.mark.parametrize(("step_s", "soc_pct"), [(1, 59.7), (60, 59.8)], ids=["held up", "silent"])
def test_a_late_sample_is_a_gap_only_if_its_own_time_says_so(method, step_s, soc_pct):
    path = Path()
    for time_s in range(3):
        path.pipeline.serve(Sample(time_s=time_s, current_a=-36.0), time_s)
    getattr(path.pipeline, method)(Sample(time_s=2 + step_s, current_a=-36.0), 62)
    path.pipeline.serve(Sample(time_s=3 + step_s, current_a=0.0), 63)
    assert path.view.estimate.soc_pct == pytest.approx(soc_pct, abs=0.03)


def test_forecasts_that_fall_due_behind_a_slow_one_become_one():
    async def scenario():
        thread = ForecastThread(Scheduler())
        path = Path(thread=thread, forecast_interval_s=10)
        task = asyncio.create_task(path.pipeline.forecaster.run())
        async with thread.turn():  # as another pack's forecast would
            for time_s in range(500):
                reading = Sample(time_s=time_s, current_a=-5.0, cell_voltages_v=[3.7])
                path.pipeline.serve(reading, time.monotonic())
                await asyncio.sleep(0)
            assert (path.view.time_s, path.view.forecast) == (499, None)
        await until(lambda: path.view.forecast)
        async with thread.turn():
            assert (path.view.forecast.time, path.view.forecast.status) == (499, "ok")
            assert path.pipeline.metrics.forecast_stage.count == 1
        task.cancel()
        thread.close()

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("blocks_v", "total_v", "taken_v"),
    [([12.4, 12.5], None, 24.9), ([12.4], 25.0, 25.0), ([12.4, None], None, None)],
)
def test_the_blocks_of_a_lead_acid_bank_count_as_its_total(blocks_v, total_v, taken_v):
    async def scenario():
        path = Path(cell="lead-acid", series=12)
        path.intake.deliver(Sample(current_a=-1.0, cell_voltages_v=blocks_v, voltage_v=total_v))
        await until(lambda: path.view.estimate)
        assert path.view.estimate.voltage_v == taken_v

    asyncio.run(scenario())
