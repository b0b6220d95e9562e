"""Runs the learners' studies beside the samples' path."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from bms_service.daemon.logs import LimitedLog
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.pipeline import Pipeline
from bms_service.learning.study import Study

_BETWEEN_LESSONS_S = 0.1
_THREAD_NAME = "study"


def is_studying() -> bool:
    """Once a `StudyThread` is closed, its thread lives only as long as the study that was under way."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())


@dataclass
class Turns:
    """Packs that started together finish together, and all their lessons at once would make samples late."""

    next_s: float = -math.inf


@dataclass(frozen=True)
class InTurn:
    future: Future[Study]
    turns: Turns

    def done(self) -> bool:
        return self.future.done() and time.monotonic() >= self.turns.next_s

    def result(self) -> Study:
        self.turns.next_s = time.monotonic() + _BETWEEN_LESSONS_S
        return self.future.result()


class StudyThread:
    """One study at a time, and one lesson at a time taken up."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._thread = ThreadPoolExecutor(1, _THREAD_NAME)
        self._turns = Turns()

    def take_on(self, pipeline: Pipeline) -> None:
        metrics, faults = pipeline.metrics, LimitedLog(pack=pipeline.view.name)

        def timed(job: Callable[[], Study]) -> Study:
            with metrics.learn_stage.time(), self._scheduler.giving_way():
                return job()

        def submit(job: Callable[[], Study]) -> InTurn:
            return InTurn(self._thread.submit(timed, job), self._turns)

        def note_drop(why: str) -> None:
            metrics.dropped_studies.inc()
            faults.warning("study_dropped", f"the learner keeps its last model, as {why}")

        if learner := pipeline.pack.learner:
            learner.submit, learner.note_drop = submit, note_drop

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
