"""Keeps the frames, starts a study when one is due, and takes up its lesson."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import CellModel
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.filters.motion import dead_band_c
from bms_service.filters.normal import Z_975
from bms_service.learning.chain import solve_chain
from bms_service.learning.condition import Condition
from bms_service.learning.counting import counted
from bms_service.learning.frames import FRAME, MOST_FRAMES, ODOMETER_FIELDS, Frames
from bms_service.learning.handover import LearntModel, teach
from bms_service.learning.knowledge import Knowledge
from bms_service.learning.lesson import Lesson
from bms_service.learning.plain import DEPARTURE_SOC
from bms_service.learning.recorder import Recorder
from bms_service.learning.study import Study, StudyError, study
from bms_service.learning.swings import most_size

_FIRST_STUDY_H, _STUDY_EVERY_H = 18.0, 6.0
_LEAST_START_SD = 0.003
_FEWEST_FRAMES, _FEWEST_NEW_FRAMES = 16, 3
_TAKEN_UP_AFTER_H = 10 / 3600  # the same wait with a thread as without, so that both give the same results


class Pending(Protocol):
    """As much of a `concurrent.futures.Future` as is needed."""

    def done(self) -> bool: ...

    def result(self) -> Study: ...


@dataclass(frozen=True)
class _WhenAsked:
    job: Callable[[], Study]

    def done(self) -> bool:
        return True

    def result(self) -> Study:
        return self.job()


@dataclass(frozen=True)
class _UnderWay:
    pending: Pending
    due_h: float


def _ignore(_: str) -> None:
    pass


class Learner:
    """A caller that must not wait sets `submit`, to run the studies on a thread."""

    def __init__(self, model: CellModel, series: int, *, is_told_soc: bool = False) -> None:
        self.plain = CellModel(model.file, model.capacity_ah, DEPARTURE_SOC)
        self.submit: Callable[[Callable[[], Study]], Pending] = _WhenAsked
        self.note_drop: Callable[[str], None] = _ignore
        self.recorder = Recorder(series)
        self.frames = Frames.of(np.zeros(0, FRAME), np.zeros((0, series)))
        self.new_frames: list[Frames] = []
        self.knowledge = Knowledge.none(series)
        self.lesson: Lesson | None = None
        self.condition: Condition | None = None
        self.model: CellModel | LearntModel = model
        self.next_study_h = _FIRST_STUDY_H
        self.dropped = 0
        self._is_told_soc = is_told_soc  # untold, the filters know nothing that the frames do not
        self._under_way: _UnderWay | None = None
        self._vouched_h = -math.inf
        self._sized = self.frames, math.inf

    @property
    def departure_v(self) -> float:
        """How far the learnt curve lies over the file's, in the median over the frames."""
        soc = self.frames.rows["soc"][: self.frames.solved]
        if self.lesson is None or not len(soc):
            return 0.0
        return float(np.median(np.interp(soc, self.lesson.soc, self.lesson.departure_v)))

    @property
    def most_size(self) -> float:
        """Over the label, by the battery's swings alone."""
        if self._sized[0] is not self.frames:
            self._sized = self.frames, most_size(self.plain, self.frames.rows)
        return self._sized[1]

    def corrected_a(self, reading_a: float) -> float:
        """The current with the sensor's errors taken out."""
        lesson = self.lesson
        if lesson is None:
            return reading_a
        if reading_a == 0:
            return lesson.idle_c * self.plain.capacity_ah
        return reading_a + lesson.asymmetry * max(reading_a, 0.0) - lesson.offset_c * self.plain.capacity_ah

    def add(
        self, belief: Filter, step_s: float, reading_a: float, temperature_c: float, voltages_v: Floats
    ) -> Study | None:
        """After the filters' step. Returns a study if its lesson has just been taken up."""
        models: Records = self.plain.at(temperature_c)
        if self.recorder.add(
            models, belief.works, belief.cells, step_s, reading_a, temperature_c, voltages_v
        ):
            if self._is_told_soc and not (self.new_frames or self.frames or self.lesson):
                self._note_start(belief.cells)
            self.close_frame()
            if step_s > 0:
                self._start_if_due()
        under_way = self._under_way
        if (
            under_way
            and step_s > 0
            and self.recorder.now["hours"] >= under_way.due_h
            and under_way.pending.done()
        ):
            self._under_way = None
            return self._take_up(under_way.pending, belief)
        return None

    def pass_unseen(self, unseen_s: float, stray_sd: float) -> None:
        self.close_frame()
        self.recorder.pass_unseen(unseen_s, stray_sd, self.knowledge.used_share)

    def take_back_gap(self, before: Floats) -> None:
        """To `Recorder.copy_of_now`, as the time that made the gap was a stray one."""
        self.recorder.go_back_to(before)
        self.new_frames = [
            each for each in self.new_frames if each.rows["gaps"][0] < self.recorder.now["gaps"] + 0.5
        ]

    def vouch_for_frames(self) -> None:
        """The current's sign was right until now."""
        self._vouched_h = float(self.recorder.now["hours"])

    def forget_unproven_frames(self) -> None:
        """The sign is now known to be wrong. The time since it was last right becomes a gap."""
        hours = (self.new_frames[-1] if self.new_frames else self.frames).rows["hours"]
        if len(hours) and hours[-1] > self._vouched_h:
            frames = self.frames.joined(*self.new_frames)
            self.frames = frames[frames.rows["hours"] <= self._vouched_h]
            self.new_frames, self._under_way = [], None
            self.recorder.disown_count(self.frames.rows)

    def warm_up(self) -> None:
        solve_chain(np.ones(2), np.ones(1), np.ones((2, 1)))
        dead_band_c(1.0)

    def use(self, lesson: Lesson, condition: Condition) -> None:
        self.lesson, self.condition, self.model = lesson, condition, LearntModel(self.plain, lesson)

    def _note_start(self, cells: Records) -> None:
        """The interval may be lopsided, or cut off at an end, so its longer side counts."""
        reach = np.maximum(cells["soc_high"] - cells["soc"], cells["soc"] - cells["soc_low"]).mean()
        self.knowledge = replace(self.knowledge, start_sd=math.hypot(reach / Z_975, _LEAST_START_SD))

    def close_frame(self) -> None:
        if frame := self.recorder.close():
            self.new_frames.append(frame)
            del self.new_frames[:-MOST_FRAMES]  # should a study never end

    def _start_if_due(self) -> None:
        now_h, new = float(self.recorder.now["hours"]), len(self.new_frames)
        has_enough = new >= _FEWEST_NEW_FRAMES and len(self.frames) + new >= _FEWEST_FRAMES
        if now_h >= self.next_study_h and has_enough and not self._under_way:
            self.frames, self.new_frames = self.frames.joined(*self.new_frames).thinned(), []
            self.next_study_h = now_h + _STUDY_EVERY_H
            if not (self.lesson or self.frames.show_use):
                return
            pending = self.submit(partial(study, self.plain, self.frames, self.knowledge))
            self._under_way = _UnderWay(pending, now_h + _TAKEN_UP_AFTER_H)

    def _take_up(self, pending: Pending, belief: Filter) -> Study | None:
        try:
            done = pending.result()
        except StudyError as error:
            self.dropped += 1
            self.note_drop(str(error))
            return None
        self.frames, self.knowledge, rows = done.frames, done.knowledge, done.frames.rows
        self.use(done.lesson, done.condition)
        since = {name: self.recorder.now[name] - rows[name][-1] for name in ODOMETER_FIELDS}
        moved = counted(since, done.knowledge.values, np.array(done.lesson.offset_c))
        teach(belief, done.lesson, None if since["gaps"] > 0.5 else float(moved))
        return done
