"""Restores, saves and records, on a thread of its own. A failing disk is reported and stops nothing."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import msgspec

from bms_service.daemon.logs import LimitedLog, log
from bms_service.daemon.monitoring.counter import Counter
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.intake import current_factor
from bms_service.daemon.serving.pipeline import Pipeline
from bms_service.daemon.serving.recording import Recorder, RecordingFiles
from bms_service.daemon.serving.shunt import BoardWord
from bms_service.daemon.storage.chronicle import Chronicle
from bms_service.daemon.storage.state_file import Saved
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.daemon.storage.time_away import clock_is_set, moment, time_away_s
from bms_service.daemon.view import ServiceView
from bms_service.errors import InputError

_NEGLIGIBLE_WAIT_S = 10.0
_PATIENCE_SHARE = 0.02  # of the interval, for which a save lets samples go first


class Storage:
    """Holds the folder's lock from when it is made until it is closed."""

    def __init__(self, view: ServiceView, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._view = view
        self.thread = ThreadPoolExecutor(1, "storage")
        self._folder = StateFolder(view.settings.state_dir)
        self.chronicle = Chronicle(view, self.thread)
        self._faults = LimitedLog()
        self._problems: dict[Counter, str] = {}
        self._pipelines: list[Pipeline] = []
        self._saved_arrivals_s: dict[str, float] = {}
        self._recordings: list[tuple[Pipeline, Recorder, RecordingFiles]] = []
        self._rows_are_waiting = asyncio.Event()
        try:
            self._folder.lock()
        except OSError as error:
            view.storage_problem = self._explain("state cannot be saved", error)
            self._faults.warning("state_not_saved", view.storage_problem)

    def close(self) -> None:
        self.thread.shutdown()
        self.chronicle.close()
        self._folder.unlock()

    def take_on(self, pipeline: Pipeline, *, discard_state: bool) -> None:
        """Restore a pack, and save and record it from now on."""
        name, settings = pipeline.view.name, self._view.settings
        if discard_state:
            self._folder.discard(name)
        elif saved := self._folder.load(name, partial(_restore, pipeline)):
            pipeline.before_first_sample = _restore_again_if_late(pipeline, saved)
            self._account_for(pipeline, saved)
        self._pipelines.append(pipeline)
        if settings.recording.enabled:
            recorder = pipeline.recorder = Recorder(when_full=self._rows_are_waiting.set)
            folder = settings.recording.dir or settings.state_dir / "recordings"
            self._recordings.append((pipeline, recorder, RecordingFiles(folder, name, settings.recording)))

    def _account_for(self, pipeline: Pipeline, saved: Saved) -> None:
        name, present = pipeline.view.name, pipeline.pack.snapshot()
        if any(saved.pack[key] != present[key] for key in ("series", "chemistry")):
            self._folder.discard(name)
            log.warning(
                "the pack starts afresh, and its old state is set aside", reason="state_unused", pack=name
            )
            return
        if any(name in bank.packs for bank in self._view.settings.banks.values()):
            pipeline.view.remembered = pipeline.pack.unseen_estimate(0.0)
            out_s, in_s = pipeline.pack.temperature_bars_s
            pipeline.view.barred_until_s = time.monotonic() + out_s, time.monotonic() + in_s
        away_s = _away_s(saved)
        log.info("saved state restored", pack=name, away_s=None if away_s is None else round(away_s, 1))
        if pipeline.view.settings.initial_soc_pct is not None:
            log.warning(
                "initial_soc_pct is not used, since there is saved state; remove the setting, "
                "or start once with --discard-state, which also forgets what was learnt",
                reason="initial_soc_unused",
                pack=name,
            )

    async def save_regularly(self) -> None:
        interval_s = self._view.settings.save_interval_s
        took_s = 0.0
        while True:
            # The next save must be over, and not just begun, by the time the last is one interval old.
            await asyncio.sleep(max(0.9 * interval_s - 4 * took_s, min(took_s, interval_s / 4)))
            started_s = time.monotonic()
            await self.save()
            took_s = time.monotonic() - started_s

    async def record_when_full(self) -> None:
        while True:
            await self._rows_are_waiting.wait()
            self._rows_are_waiting.clear()
            await self._record()

    async def save(self) -> None:
        """A pack that has had no sample since its last save is not written again."""
        until_s = time.monotonic() + _PATIENCE_SHARE * self._view.settings.save_interval_s
        for pipeline in self._pipelines:
            await self._scheduler.give_way(until_s)
            name, arrived_s = pipeline.view.name, pipeline.view.arrived_s
            if arrived_s is None or arrived_s == self._saved_arrivals_s.get(name):
                continue
            started_s = time.monotonic()
            snapshot = pipeline.pack.snapshot() | {"current_factors": _current_factors(pipeline)}
            if pipeline.shunt:
                snapshot["board"] = pipeline.shunt.board_word
            if leaks := pipeline.view.leaked_at_s:
                snapshot["leaked_ago_s"] = {way: arrived_s - at_s for way, at_s in leaks.items()}
            saved = Saved(moment(ago_s=started_s - arrived_s), snapshot)
            job = partial(self._folder.save, name, saved)
            if await self._write(job, pipeline.metrics.state_errors, "state_not_saved"):
                self._saved_arrivals_s[name] = arrived_s
                pipeline.metrics.save_stage.observe(time.monotonic() - started_s)
        await self._record()

    async def _record(self) -> None:
        for pipeline, recorder, files in self._recordings:
            errors = pipeline.metrics.recording_errors
            if recorder.lost_rows:
                errors.inc()
                self._faults.warning("disk_too_slow", f"{recorder.lost_rows} samples were not recorded")
                recorder.lost_rows = 0
            if rows := recorder.take():
                await self._write(partial(files.write, rows), errors, "samples_not_recorded")

    async def _write(self, job: Callable[[], None], errors: Counter, reason: str) -> bool:
        try:
            # Shielded, since rows that were taken from memory must reach the disk even at shutdown.
            await asyncio.shield(asyncio.get_running_loop().run_in_executor(self.thread, job))
        except (OSError, InputError) as error:
            errors.inc()
            self._problems[errors] = self._explain(reason.replace("_", " "), error)
            self._faults.warning(reason, self._problems[errors])
        else:
            if self._problems.pop(errors, None):
                self._faults.info("storage_mended", "the disk can be written again")
        self._view.storage_problem = next(iter(self._problems.values()), None)
        return errors not in self._problems

    def _explain(self, what: str, error: Exception) -> str:
        if not isinstance(error, OSError):
            return f"{what}: {error}"
        place = error.filename or self._folder.path
        return f"{what}: {place}: {error.strerror}; check the disk's free space and the folder's permissions"


def _away_s(saved: Saved) -> float | None:
    return time_away_s(saved.last_sample, moment(), clock_is_set=clock_is_set())


def _current_factors(pipeline: Pipeline) -> dict[str, float]:
    """By sensor, since another one's factor says nothing of this one's readings."""
    settings = pipeline.view.settings
    role, sensor = ("shunt", settings.shunt) if settings.shunt else ("source", settings.source)
    return {f"{role} {sensor.driver}": current_factor(sensor)}


def _restore_pack(pipeline: Pipeline, saved: Saved) -> list[str]:
    ((sensor, factor),) = _current_factors(pipeline).items()
    ratio = factor / saved.pack.get("current_factors", {}).get(sensor, factor)
    return pipeline.pack.restore(saved.pack, _away_s(saved), ratio)


def _restore(pipeline: Pipeline, saved: Saved) -> None:
    word = msgspec.convert(saved.pack.get("board"), BoardWord | None)  # if damaged, a ValueError
    leaked_ago_s = msgspec.convert(saved.pack.get("leaked_ago_s", {}), dict[str, float])
    for note in _restore_pack(pipeline, saved):
        log.warning(note, reason="settings_changed", pack=pipeline.view.name)
    pipeline.saved_board_word = word
    last_sample_s = time.monotonic() - (_away_s(saved) or 0.0)  # time that is not known ends no distrust
    pipeline.view.leaked_at_s = {way: last_sample_s - ago_s for way, ago_s in leaked_ago_s.items()}


def _restore_again_if_late(pipeline: Pipeline, saved: Saved) -> Callable[[], None]:
    """The time away lasts until the first sample, which may come long after the start."""
    restored_s = time.monotonic()

    def restore_again() -> None:
        pipeline.before_first_sample = lambda: None
        if time.monotonic() - restored_s > _NEGLIGIBLE_WAIT_S:
            _restore_pack(pipeline, saved)

    return restore_again
