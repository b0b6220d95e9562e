"""One forecast by Monte Carlo, made from copies so that it can run on another thread."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records
from bms_service.filters.state import HISTORY
from bms_service.filters.string import sum_up
from bms_service.prediction import draws as drawing
from bms_service.prediction.draws import DRAW, LOAD_DAY, LOAD_KIND, LOAD_MEAN, LOAD_TIMING, LOAD_TODAY, PATHS
from bms_service.prediction.forecast import Forecast
from bms_service.prediction.limits import DISCHARGE
from bms_service.prediction.load.history import MEAN, PEAK, Tier
from bms_service.prediction.load.learning import learn_load
from bms_service.prediction.load.pattern import Pattern
from bms_service.prediction.load.rhythm import DAY_S, next_recharge_s
from bms_service.prediction.load.spell import IDLE_C
from bms_service.prediction.load.today import FADES_IN_S, Today
from bms_service.prediction.paths import COURSE, PATH, run_paths
from bms_service.prediction.strides import cut_into_strides

STRIDES_TO_END = 128
_MOST_STRIDES = 6 * STRIDES_TO_END
_LEAST_LEFT_SOC = 0.02
_LEAST_NET_SHARE = 0.3  # of the discharge: with panels that cover the load, look a few weeks ahead at most
_MOST_IMBALANCE_V = 0.2
_TIMING_SD = 0.015  # of the time left: no rhythm is so exact that the last peak is known to the second


@dataclass(frozen=True, slots=True)
class Job:
    time_s: float
    cells: Records
    components: Records
    works: Records
    models: Records
    limits: Records

    def learnt(self, tiers: list[Tier], spell_s: float, sample_s: float) -> Forecast:
        left_soc = self._left_soc(self.cells["soc"] - self.limits["reserve_soc"])
        return self.under(learn_load(tiers, spell_s, left_soc, sample_s))

    def _left_soc(self, spare: Floats) -> float:
        return max(float((spare / self.cells["charge_gain"]).min()), _LEAST_LEFT_SOC)

    def under(self, pattern: Pattern) -> Forecast:
        cells, model = self.cells, self.models[0]
        one_c_a = model["capacity_as"] / 3600
        steps, is_given = pattern.record.steps, pattern.chain is None
        discharge = -float(np.minimum(steps[:, MEAN], 0.0).mean())
        if (discharge if pattern.period else -pattern.mean) <= (0.0 if is_given else IDLE_C):
            return Forecast(time=self.time_s, status="not_discharging")

        reserve_soc = float(self.limits["reserve_soc"][0]) * sum_up(cells)[3]
        empty = self._empty_socs(reserve_soc, pattern.mean * one_c_a)
        left_soc = self._left_soc(cells["soc"] - empty)
        reach_soc = max(left_soc, self._left_soc(cells["soc_high"] - empty) / 2)
        hours = reach_soc / max(-pattern.mean, _LEAST_NET_SHARE * discharge)
        strides = cut_into_strides(pattern, self.models, 3600 * hours / STRIDES_TO_END)

        peak_a = float(steps[:, PEAK].min()) * one_c_a
        weakest = drawing.weakest_cells(cells, self._empty_socs(reserve_soc, peak_a))
        draws = self._draw(weakest.tolist(), left_soc)
        doubt = drawing.model_doubt(model, cells["soc"][weakest[0]], empty[weakest[0]])
        draws["surplus"] = drawing.draw_lopsided(drawing.SURPLUS, doubt)
        if is_given:  # such a load is not seen through the sensor
            draws["offset_a"] = 0.0
        paths = np.zeros(PATHS, PATH)
        paths["seed"] = _seeds()
        # Centred so that the doubt widens the time left without moving its mean.
        scales = np.exp(pattern.doubt * drawing.normals()[LOAD_MEAN] + pattern.doubt**2 / 2)
        paths["extra_a"] = (1 - scales) * discharge * one_c_a
        paths["holds_power"] = drawing.shares(LOAD_KIND) < pattern.holds_power

        course = np.zeros(1, COURSE)
        course["stride_s"], course["first_kind"] = strides.stride_s, strides.first_kind
        course["most_strides"], course["reserve_soc"] = _MOST_STRIDES, reserve_soc
        course["start_a"] = self._branch_currents_a(int(weakest[0]))
        recharge_s = math.inf
        if pattern.today is not None:
            _follow_days(paths, course, pattern.today, len(strides.table), one_c_a)
            recharge_s = next_recharge_s(pattern.record)
        # Days after a recharge, which cell ends first is lost in the doubt about the weather.
        course["compare_until_s"] = recharge_s + DAY_S / 2
        run_paths(paths, draws, course, *strides[:3], self.models, self.limits)
        if not is_given:
            paths["end_s"] *= 1 + _TIMING_SD * drawing.normals()[LOAD_TIMING]
        horizon_s = _MOST_STRIDES * strides.stride_s
        chain = pattern.described(one_c_a)
        return Forecast.of_paths(
            self.time_s, paths["end_s"], weakest[paths["ended_by"]], horizon_s, chain, recharge_s
        )

    def _empty_socs(self, reserve_soc: float, current_a: float) -> Floats:
        floor_v = self.limits["voltage_v"][0, DISCHARGE]
        at_floor = drawing.empty_socs(self.cells, self.models[0], floor_v, current_a)
        return np.maximum(at_floor, reserve_soc * self.cells["charge_gain"]) if reserve_soc else at_floor

    def _mixture(self, index: int) -> Records:
        return self.components[index, : self.cells["count"][index]]

    def _draw(self, indices: list[int], left_soc: float) -> Records:
        draws = np.zeros((len(indices), PATHS), DRAW)
        voltages_v = self.cells["voltage_v"]
        for row, index in zip(draws, indices, strict=True):
            drawing.draw_cell(
                row, self.cells[index], self._mixture(index), self.models[0], self.works[0], left_soc
            )
            row["others_above_v"] = min(max(voltages_v.mean() - voltages_v[index], 0.0), _MOST_IMBALANCE_V)
        return draws

    def _branch_currents_a(self, index: int) -> Any:
        mixture, drive = self._mixture(index), self.works["drive"][0]
        history_a = mixture["weight"] @ mixture["mean"][:, HISTORY] * self.models["capacity_as"][0] / 3600
        return drive["branch_a"] + history_a * drive["branch_memory"]


def _follow_days(paths: Records, course: Records, today: Today, strides: int, one_c_a: float) -> None:
    """Each path lives its first day as one past day went. Hours drawn from many would make all days alike."""
    day = (drawing.shares(LOAD_DAY) * len(today.shifts)).astype(int)
    course["followed_strides"] = strides_in_day = strides // len(today.shifts)
    course["fade"] = np.exp(-course["stride_s"] / FADES_IN_S)
    paths["first_stride"] = day * strides_in_day
    unlike = 1 - np.exp(today.doubt * drawing.normals()[LOAD_TODAY])
    paths["early_a"] = (today.shifts[day] + unlike * today.pace) * one_c_a


@cache
def _seeds() -> Any:
    return np.random.default_rng(1).integers(2**63, size=PATHS, dtype=np.uint64)
