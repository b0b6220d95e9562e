"""Runs the learners' studies beside the samples' path."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from bms_service.daemon.logs import LimitedLog
from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving.pipeline import Pipeline
from bms_service.learning.study import Study


class StudyThread:
    """One study at a time. A pack takes up its lesson with the first sample after it is ready."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._thread = ThreadPoolExecutor(1, "study")

    def take_on(self, pipeline: Pipeline) -> None:
        metrics, faults = pipeline.metrics, LimitedLog(pack=pipeline.view.name)

        def timed(job: Callable[[], Study]) -> Study:
            with metrics.learn_stage.time(), self._scheduler.giving_way():
                return job()

        def submit(job: Callable[[], Study]) -> Future[Study]:
            return self._thread.submit(timed, job)

        def note_drop(why: str) -> None:
            metrics.dropped_studies.inc()
            faults.warning("study_dropped", f"the learner keeps its last model, as {why}")

        if learner := pipeline.pack.learner:
            learner.submit, learner.note_drop = submit, note_drop

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
