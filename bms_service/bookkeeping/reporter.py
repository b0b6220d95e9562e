"""Makes a pack's estimates from its memory."""

import math

import numpy as np

from bms_service.bookkeeping.energy import tabulate_areas_v
from bms_service.bookkeeping.figures import HIGH_SHARE, LEAST, LOW_SHARE, OFFSET_C, RATED_AH, USABLE, work_out
from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.screening import Screened
from bms_service.bookkeeping.slow_findings import EarlyImbalance
from bms_service.cells.curves import Flags
from bms_service.estimate import CellEstimates, Estimate, Status
from bms_service.filters.base import Filter
from bms_service.filters.normal import Z_975
from bms_service.learning.ailments import IMBALANCE
from bms_service.learning.condition import Condition, Need, unlearnt_capacity_sd
from bms_service.learning.lesson import Lesson
from bms_service.prediction.limits import CHARGE, DISCHARGE, Caps
from bms_service.prediction.power import PowerSearch

_LOOK_EVERY_S = 60.0  # a look for imbalance costs half a sample


class Reporter:
    def __init__(self, memory: Memory, power: PowerSearch) -> None:
        self._memory, self._power = memory, power
        self._rated_ah = memory.model.capacity_ah
        self._areas_v = tabulate_areas_v(memory.model, memory.settings.series)
        self._capacity = np.full(RATED_AH + 1, math.nan)
        self._capacity[RATED_AH] = self._rated_ah
        self._set_interval(unlearnt_capacity_sd(memory.model), 0.0)
        self._lesson: Lesson | None = None
        self._learning: tuple[float | None, Need | None] = (0.0, "use") if memory.learner else (None, None)
        self._early_imbalance, self._looked_s = EarlyImbalance(self._rated_ah), -math.inf

    def estimate(
        self,
        time_s: float,
        status: Status,
        sample: Screened,
        belief: Filter,
        doubted: Flags | None,
        caps: Caps,
        is_blind: bool,
    ) -> Estimate:
        """While `is_blind`, nobody sees the cells, so no power can be promised."""
        memory, power = self._memory, self._power
        learner, totals, health, models = memory.learner, memory.totals, memory.health, memory.models
        if learner and learner.lesson is not self._lesson and learner.lesson and learner.condition:
            self._take_up(learner.lesson, learner.condition)
        if caps is not power.caps:
            power.cap(caps, models)
        new = Estimate.__new__(Estimate)  # forty keywords would take ten times as long
        (
            (new.soc_pct, new.soc_low_pct, new.soc_high_pct),
            (new.capacity_ah, new.capacity_low_ah, new.capacity_high_ah),
            (new.soh_pct, new.soh_low_pct, new.soh_high_pct),
            (out_w, new.discharge_limit_a, out_reason, out_cell),
            (in_w, new.charge_limit_a, in_reason, in_cell),
            new.current_offset_a,
            new.energy_wh,
            predicted_v,
            soc,
            soc_low,
            imbalance,
        ) = work_out(
            belief.cells,
            belief.components,
            belief.works,
            models,
            power.limits,
            power.horizons,
            power.outlooks,
            power.result,
            self._capacity,
            self._areas_v,
            is_blind,
        )
        if imbalance > IMBALANCE and self._lesson is None and belief is memory.belief:
            self._look_for_imbalance(time_s)
        if not is_blind:
            totals.note_soc(soc, soc_low)

        new.discharge_power_w, new.discharge_power_low_w, new.discharge_power_high_w = out_w
        new.charge_power_w, new.charge_power_low_w, new.charge_power_high_w = in_w
        out_cause = power.cause(DISCHARGE, out_reason, out_cell, is_blind)
        new.discharge_limited_by, new.discharge_limiting_cell = out_cause
        new.charge_limited_by, new.charge_limiting_cell = power.cause(CHARGE, in_reason, in_cell, is_blind)

        new.time, new.status, new.faults, new.average_cell = time_s, status, sample.faults, sample.is_average
        new.voltage_v = sample.pack_v or (None if math.isnan(sample.total_v) else round(sample.total_v, 6))
        new.current_a = None if status == "stale" else sample.current_a
        new.temperature_c = sample.temperature_c
        new.predicted_voltage_v = None if math.isnan(predicted_v) else predicted_v
        # Rounding to a whole number is several times quicker than to decimals.
        new.charged_wh = round(1000 * totals.charged_wh) / 1000
        new.discharged_wh = round(1000 * totals.discharged_wh) / 1000
        new.cycles = round(1000 * totals.cycles) / 1000
        new.since_full_s = totals.since_full_s and float(round(totals.since_full_s))
        new.resistance_soh_pct = health.worst_pct
        new.learning_pct, new.learning_needs = self._learning
        new.findings = memory.findings.standing.copy()
        new.cells = CellEstimates(
            belief.cells.tobytes(),
            self._rated_ah,
            None if sample.is_average else sample.measured_v,
            doubted,
            health.cells_pct,
            power.moment(models, is_blind),
        )
        return new

    def _set_interval(self, sd: float, wear: float) -> None:
        self._capacity[[LOW_SHARE, HIGH_SHARE]] = math.exp(-Z_975 * sd - wear), math.exp(Z_975 * sd - wear)

    def _take_up(self, lesson: Lesson, condition: Condition) -> None:
        self._lesson, self._learning = lesson, (condition.learning_pct, condition.needs)
        least = 1 / lesson.charge_gain.max()
        self._capacity[[USABLE, LEAST, OFFSET_C]] = condition.usable, least, lesson.offset_c
        self._set_interval(lesson.capacity_sd, lesson.unseen_wear)

    def _look_for_imbalance(self, now_s: float) -> None:
        if not 0 <= now_s - self._looked_s < _LOOK_EVERY_S:
            self._looked_s = now_s
            self._early_imbalance.look(self._memory.findings, self._memory.belief.cells)
