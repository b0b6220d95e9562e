"""Makes a pack's estimates from its memory."""

import math
import struct

import numpy as np

from bms_service.bookkeeping.energy import tabulate_areas_v
from bms_service.bookkeeping.figures import (
    FIGURES,
    HIGH_SHARE,
    LEAST,
    LOW_SHARE,
    NAMES,
    NEEDS,
    OFFSET_C,
    RATED_AH,
    STATUSES,
    USABLE,
    work_out,
)
from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.screening import Screened
from bms_service.bookkeeping.slow_findings import EarlyImbalance, report_size
from bms_service.cells.curves import Flags
from bms_service.estimate import CellEstimates, Estimate
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Direct
from bms_service.filters.normal import Z_975
from bms_service.learning.ailments import IMBALANCE
from bms_service.learning.condition import Condition, unlearnt_capacity_sd
from bms_service.learning.lesson import Lesson
from bms_service.prediction.limits import Caps
from bms_service.prediction.power import CAUSES, PowerSearch

_ROW = struct.Struct(f"{len(NAMES)}d")
_WORK_OUT = Direct(work_out)
_LOOK_EVERY_S = 60.0  # a look for imbalance costs half a sample
_SIZE_EVERY_S = 3600.0
_IMBALANCE_SD_SHARE = 0.15  # a lead is read off the curve, and shares its errors


class Reporter:
    def __init__(self, memory: Memory, power: PowerSearch) -> None:
        self._memory, self._power = memory, power
        self._rated_ah = memory.model.capacity_ah
        self._areas_v = tabulate_areas_v(memory.model, memory.settings.series)
        self._capacity = np.full(RATED_AH + 1, math.nan)
        self._capacity[RATED_AH] = self._rated_ah
        self._set_interval(unlearnt_capacity_sd(memory.model), 0.0)
        self._lesson: Lesson | None = None
        self._rows = np.zeros(1, FIGURES)
        self._show_learning(*((0.0, "use") if memory.learner else (None, None)))
        self._early_imbalance, self._looked_s = EarlyImbalance(self._rated_ah), -math.inf
        self._sized_s = -math.inf

    def figures(
        self, time_s: float, status: int, sample: Screened, belief: Filter, caps: Caps, is_blind: bool
    ) -> bytes:
        """A `FIGURES` record. While `is_blind`, nobody sees the cells, so no power can be promised."""
        memory, power = self._memory, self._power
        learner, totals, models = memory.learner, memory.totals, memory.models
        if learner and learner.lesson is not self._lesson and learner.lesson and learner.condition:
            self._take_up(learner.lesson, learner.condition)
        if caps is not power.caps:
            power.cap(caps, models)
        temperature_c, resistance_pct = sample.temperature_c, memory.health.worst_pct
        is_full, imbalance = _WORK_OUT.call(
            self._rows,
            time_s,
            status,
            sample.is_average,
            sample.current_a,
            math.nan if temperature_c is None else temperature_c,
            sample.pack_v or math.nan,
            sample.total_v,
            sample.lowest_v,
            math.nan if resistance_pct is None else resistance_pct,
            totals.charged_wh,
            totals.discharged_wh,
            totals.cycles,
            math.nan if totals.since_full_s is None else totals.since_full_s,
            belief.cells,
            belief.components,
            belief.works,
            models,
            power.limits,
            power.horizons,
            power.outlooks,
            power.result,
            power.binding,
            self._capacity,
            self._areas_v,
            is_blind,
        )
        may_look = imbalance > IMBALANCE and self._lesson is None and belief is memory.belief
        if may_look and not 0 <= time_s - self._looked_s < _LOOK_EVERY_S:
            self._looked_s = time_s
            self._early_imbalance.look(memory.findings, belief.cells)
        if not 0 <= time_s - self._sized_s < _SIZE_EVERY_S:
            self._sized_s, row = time_s, self._rows[0]
            report_size(memory.findings, row, self._rated_ah, learner.most_size if learner else math.inf)
        if is_full:
            totals.since_full_s = 0.0
        return self._rows.tobytes()

    def estimate(self, sample: Screened, belief: Filter, doubted: Flags | None, is_blind: bool) -> Estimate:
        """The last `figures`, which were of this sample and belief, with all else that an estimate has."""
        memory = self._memory
        new = Estimate.__new__(Estimate)  # forty keywords would take ten times as long
        (
            new.time, status, voltage_v, current_a, temperature_c,
            new.soc_pct, new.soc_low_pct, new.soc_high_pct,
            new.capacity_ah, new.soh_pct, resistance_pct, new.current_offset_a, is_average,
            new.discharge_power_w, new.discharge_power_low_w, new.discharge_power_high_w,
            new.discharge_limit_a, out_cause, out_cell,
            new.charge_power_w, new.charge_power_low_w, new.charge_power_high_w,
            new.charge_limit_a, in_cause, in_cell,
            new.energy_wh, new.charged_wh, new.discharged_wh, new.cycles, since_full_s,
            new.capacity_low_ah, new.capacity_high_ah, new.soh_low_pct, new.soh_high_pct,
            learning_pct, needs, predicted_v, _,
        ) = _ROW.unpack(self._rows.tobytes())  # fmt: skip
        new.status, new.learning_needs = STATUSES[int(status)], NEEDS[int(needs)]
        new.discharge_limited_by, new.charge_limited_by = CAUSES[int(out_cause)], CAUSES[int(in_cause)]
        new.discharge_limiting_cell = int(out_cell) if out_cell > 0 else None
        new.charge_limiting_cell = int(in_cell) if in_cell > 0 else None
        # Only NaN differs from itself.
        new.voltage_v = voltage_v if voltage_v == voltage_v else None
        new.current_a = current_a if current_a == current_a else None
        new.temperature_c = temperature_c if temperature_c == temperature_c else None
        new.resistance_soh_pct = resistance_pct if resistance_pct == resistance_pct else None
        new.since_full_s = since_full_s if since_full_s == since_full_s else None
        new.learning_pct = learning_pct if learning_pct == learning_pct else None
        new.predicted_voltage_v = predicted_v if predicted_v == predicted_v else None
        new.average_cell, new.faults = is_average > 0, sample.faults
        new.findings = memory.findings.standing.copy()
        new.cells = CellEstimates(
            belief.cells.tobytes(),
            self._rated_ah,
            None if sample.is_average else sample.measured_v,
            doubted,
            memory.health.cells_pct,
            self._power.moment(memory.models, is_blind),
        )
        return new

    def _show_learning(self, learning_pct: float | None, needs: str | None) -> None:
        self._rows["learning_pct"] = math.nan if learning_pct is None else learning_pct
        self._rows["learning_needs"] = NEEDS.index(needs)

    def _set_interval(self, sd: float, wear: float) -> None:
        self._capacity[[LOW_SHARE, HIGH_SHARE]] = math.exp(-Z_975 * sd - wear), math.exp(Z_975 * sd - wear)

    def _take_up(self, lesson: Lesson, condition: Condition) -> None:
        self._lesson = lesson
        self._show_learning(condition.learning_pct, condition.needs)
        least = 1 / lesson.charge_gain.max()
        self._capacity[[USABLE, LEAST, OFFSET_C]] = condition.usable, least, lesson.offset_c
        by_imbalance_sd = _IMBALANCE_SD_SHARE * math.log(least / max(condition.usable, least / 10))
        self._set_interval(math.hypot(lesson.capacity_sd, by_imbalance_sd), lesson.unseen_wear)
