"""Puts the daemon's parts together, and starts and stops them in order."""

import asyncio
import contextlib
import gc
import socket
import zlib
from collections.abc import AsyncIterator, Callable, Coroutine
from functools import partial
from typing import Any

from bms_service.daemon.banks.bank import Bank
from bms_service.daemon.banks.meter_keeper import MeterKeeper
from bms_service.daemon.broker.embedded import embedded_broker
from bms_service.daemon.logs import LimitedLog, log
from bms_service.daemon.monitoring.learning_log import LearningLog
from bms_service.daemon.monitoring.metrics import Metrics, PackMetrics
from bms_service.daemon.monitoring.scrape import scrape
from bms_service.daemon.outputs.run import run_outputs
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.batching import batchers
from bms_service.daemon.serving.forecaster import ForecastThread
from bms_service.daemon.serving.intake import Intake
from bms_service.daemon.serving.pipeline import Pipeline, watch_for_silence
from bms_service.daemon.serving.studies import StudyThread
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.startup.checks import check_files, doubts
from bms_service.daemon.startup.compilation import warm_packs
from bms_service.daemon.storage.keeper import Storage
from bms_service.daemon.view import BankView, PackView, ServiceView
from bms_service.daemon.web import serving
from drivers import registry
from drivers.supervise import supervise
from drivers.transports.mqtt.connection import MqttConnection

_RESTART_PAUSE_S = 1.0

_Job = Callable[[], Coroutine[Any, Any, object]]


@contextlib.asynccontextmanager
async def running(
    settings: Settings, *, discard_state: bool = False, on_compiling: Callable[[float], None] = lambda _: None
) -> AsyncIterator[ServiceView]:
    """The whole daemon. It is entered once compilation is over, whether or not the broker answers."""
    check_files(settings)
    for doubt in doubts(settings):
        log.warning(doubt, reason="settings_doubtful")
    metrics, scheduler = Metrics(), Scheduler()
    broker = _connection(settings)
    prefix = settings.mqtt.prefix
    views = {name: PackView(name, f"{prefix}/{name}", pack) for name, pack in settings.packs.items()}
    banks = {
        name: BankView(name, f"{prefix}/{name}", [views[pack] for pack in bank.packs])
        for name, bank in settings.banks.items()
    }
    view: ServiceView = ServiceView(settings, views, broker, lambda: scrape(metrics, view, scheduler), banks)

    def note_compiled(share: float) -> None:
        view.compiled_share = share
        on_compiling(share)

    # Stopping runs through this stack from the bottom up.
    async with contextlib.AsyncExitStack() as stack:
        storage = stack.enter_context(contextlib.closing(Storage(view, scheduler)))
        await stack.enter_async_context(serving(settings.http.host, settings.http.port, view))
        if settings.mqtt.host is None:
            port, use_mosquitto = settings.mqtt.address[1], settings.mqtt.use_mosquitto
            await stack.enter_async_context(embedded_broker(port, use_mosquitto=use_mosquitto))
        packs = await warm_packs(settings, note_compiled)
        forecast_thread = stack.enter_context(contextlib.closing(ForecastThread(scheduler)))
        pipelines = [
            Pipeline(views[name], pack, broker, PackMetrics(metrics, name), forecast_thread)
            for name, pack in packs.items()
        ]
        studies = stack.enter_context(contextlib.closing(StudyThread(scheduler)))
        for pipeline in pipelines:
            studies.take_on(pipeline)
            storage.take_on(pipeline, discard_state=discard_state)
        storage.chronicle.restore()
        meter_keeper = MeterKeeper(settings, storage.thread, discard_state=discard_state)
        stack.callback(meter_keeper.close)
        gc.freeze()  # a full collection of the compiler's objects would take most of a budget

        batched = batchers(settings.packs, scheduler, broker)
        intakes = [Intake(each, broker, batched.get(each.view.name, scheduler)) for each in pipelines]
        sources: list[_Job] = []
        upkeep: list[_Job] = [storage.save_regularly, storage.record_when_full, partial(run_outputs, view)]
        for pipeline, intake in zip(pipelines, intakes, strict=True):
            for host in intake.hosts:
                sources.append(partial(supervise, registry.load(host.settings.driver), host.settings, host))
            upkeep.append(pipeline.forecaster.run)
            broker.on_connect(pipeline.publisher.present_state)
        upkeep += [
            partial(watch_for_silence, pipelines),
            storage.chronicle.follow,
            storage.chronicle.save_regularly,
            meter_keeper.save_regularly,
            LearningLog(views.values()).run,
        ]
        for bank in (Bank(each, broker, meter_keeper.meters[name]) for name, each in banks.items()):
            upkeep.append(bank.run)
            broker.on_connect(bank.present_state)

        stack.push_async_callback(storage.chronicle.save)
        stack.push_async_callback(meter_keeper.save)
        stack.push_async_callback(storage.save)
        for intake in intakes:
            stack.callback(intake.drain)
        await stack.enter_async_context(_tasks([broker.run]))
        await stack.enter_async_context(_tasks(upkeep + sources))
        view.ready = True
        log.info("running", packs=len(packs), http=f"{settings.http.host}:{settings.http.port}")
        yield view
        view.ready = False


def _connection(settings: Settings) -> MqttConnection:
    mqtt = settings.mqtt
    # The same after a restart, so that the broker drops the old connection and its will before our `online`.
    identity = zlib.crc32(repr((socket.gethostname(), mqtt.prefix, sorted(settings.packs))).encode())
    named = mqtt.model_copy(update={"client_id": mqtt.client_id or f"bms-{identity:08x}"})
    notes = LimitedLog()
    broker = MqttConnection(named, notes.warning, status_topic=f"{mqtt.prefix}/status")
    broker.on_connect(
        partial(notes.info, "connected", "connected to the broker at {}:{}".format(*mqtt.address))
    )
    return broker


@contextlib.asynccontextmanager
async def _tasks(jobs: list[_Job]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(_persist(job)) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _persist(job: _Job) -> None:
    """A mistake in one part must neither end the others nor leave that part dead for years."""
    faults = LimitedLog()
    while True:
        try:
            await job()
        except Exception as error:
            faults.warning("internal_error", "a part of the daemon failed", exc_info=error)
            if (task := asyncio.current_task()) and task.cancelling():
                return
            await asyncio.sleep(_RESTART_PAUSE_S)
        else:
            return
