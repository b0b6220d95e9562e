"""The fields of an estimate that say what the battery holds, and how well that is known."""

import math
from typing import Any

from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.slow_findings import report_early_imbalance
from bms_service.filters.base import Filter
from bms_service.filters.normal import Z_975
from bms_service.learning.ailments import IMBALANCE
from bms_service.learning.condition import unlearnt_capacity_sd
from bms_service.learning.lesson import Lesson

_LOOK_EVERY_S = 60.0  # a look costs a third of a sample


class CapacityReport:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._rated_ah = memory.model.capacity_ah
        self._unlearnt_sd = unlearnt_capacity_sd(memory.model)
        self._lesson: Lesson | None = None
        self._learnt: dict[str, Any] = {}
        self._looked_s = -math.inf

    def _with_intervals(self, usable: float, least: float, sd: float, wear: float = 0.0) -> dict[str, Any]:
        low, high = math.exp(-Z_975 * sd - wear), math.exp(Z_975 * sd - wear)
        usable_ah = usable * self._rated_ah
        # Rounding to a whole number is several times quicker than to decimals.
        return {
            "capacity_ah": round(1e4 * usable_ah) / 1e4,
            "capacity_low_ah": round(1e4 * usable_ah * low) / 1e4,
            "capacity_high_ah": round(1e4 * usable_ah * high) / 1e4,
            "soh_pct": round(1e4 * least) / 100,
            "soh_low_pct": round(1e4 * least * low) / 100,
            "soh_high_pct": round(1e4 * least * high) / 100,
        }

    def _look_for_imbalance(self) -> None:
        memory, now_s = self._memory, self._memory.timeline.last_s or 0.0
        if not 0 <= now_s - self._looked_s < _LOOK_EVERY_S:
            self._looked_s = now_s
            report_early_imbalance(memory.findings, memory.belief.cells, self._rated_ah)

    def fields(
        self, belief: Filter, usable: float, least: float, offset_c: float
    ) -> tuple[float, dict[str, Any]]:
        """The usable share of the rated capacity, and the fields. The arguments are the filters' view."""
        learner = self._memory.learner
        if learner and learner.lesson and learner.condition:
            lesson, condition = learner.lesson, learner.condition
            if lesson is not self._lesson:
                least = 1 / float(lesson.charge_gain.max())
                self._lesson = lesson
                self._learnt = self._with_intervals(
                    condition.usable, least, lesson.capacity_sd, lesson.unseen_wear
                ) | {
                    "current_offset_a": round(lesson.offset_c * self._rated_ah, 4),
                    "learning_pct": condition.learning_pct,
                    "learning_needs": condition.needs,
                }
            return condition.usable, self._learnt
        if least - usable > IMBALANCE and belief is self._memory.belief:
            self._look_for_imbalance()
        fields = self._with_intervals(usable, least, self._unlearnt_sd)
        fields["current_offset_a"] = round(offset_c * self._rated_ah, 4)
        if learner:
            fields["learning_pct"], fields["learning_needs"] = 0.0, "use"
        return usable, fields
