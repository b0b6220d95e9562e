"""Whether a reading stays exactly the same when the cell's voltage must have changed."""

import math
from typing import Any

import numpy as np

from bms_service.bookkeeping.saved_belief import finite
from bms_service.cells.curves import Floats
from bms_service.filters.compiled import inlined, kernel
from bms_service.safety.physics import Physics

_STUCK_AFTER_S = 120.0  # a slow source may leave a reading old for less
_MOST_FOR_A_SAMPLE_S = _STUCK_AFTER_S / 4  # of slow samples, one or two may be equal by chance
_FINEST_V = 0.001
_STEPS_DUE = 3  # of the readings' resolution
_OTHERS_MOVED = 0.003  # of the nominal voltage
_CELLS_THAT_CANNOT_ALL_STAY, _SOC_THAT_MOVES_ONE = 4, 0.05
_LEVEL_STRETCH_SOC = 0.04  # any make may have one, where the generic curve is a mean of several
_CHANGES_TO_KNOW_RESOLUTION = 20
_TAPERED, _RESTING_C = 0.95, -0.01

# The columns of a row: how things stood when its reading last changed. The last row is of all the cells.
_LAST_V, _RATE_C, _MEAN_V, _MOVED_SOC, _OVERDUE_S, _IS_OLD = range(6)
_DUE_C, _DUE_SOC, _DUE_SOC_OF_ALL, _DUE_MEAN_V = range(4)


@inlined
def _begin(row: Floats, voltage_v: float) -> None:
    row[_LAST_V], row[_RATE_C] = voltage_v, math.nan
    row[_MOVED_SOC] = row[_OVERDUE_S] = row[_IS_OLD] = 0.0


@inlined
def _is_due(row: Floats, step_s: float, rate_c: float, mean_v: float, due_c: float, due_soc: float) -> bool:
    if math.isnan(row[_RATE_C]):  # from the second sample on, since the voltage may be read first
        row[_RATE_C], row[_MEAN_V] = rate_c, mean_v
    row[_MOVED_SOC] += rate_c * step_s / 3600
    if _RESTING_C < rate_c < _TAPERED * row[_RATE_C] and row[_RATE_C] > 0:
        return False  # a charger holds the voltage still, while the current falls
    return bool(abs(rate_c - row[_RATE_C]) > due_c or abs(row[_MOVED_SOC]) > due_soc)


@kernel
def watch(
    voltages_v: Floats, rows: Floats, due: Floats, step_s: float, rate_c: float, mean_v: float
) -> tuple[bool, float]:
    """Whether any reading is old, and the least change of one."""
    least_v = math.inf
    for cell in range(len(voltages_v)):
        if voltages_v[cell] != rows[cell, _LAST_V] and not math.isnan(voltages_v[cell]):
            change_v = abs(voltages_v[cell] - rows[cell, _LAST_V])
            least_v = change_v if change_v < least_v else least_v
            _begin(rows[-1], 0.0)
    are_all_due = (
        _is_due(rows[-1], step_s, rate_c, mean_v, due[_DUE_C], due[_DUE_SOC_OF_ALL]) and least_v == math.inf
    )
    has_old = False
    for cell in range(len(voltages_v)):
        row = rows[cell]
        if voltages_v[cell] == row[_LAST_V]:
            # One cell may stay by chance, as a change of load makes up for its drift. So then do the others.
            is_due = _is_due(row, step_s, rate_c, mean_v, due[_DUE_C], due[_DUE_SOC])
            is_due = are_all_due or (is_due and abs(mean_v - row[_MEAN_V]) > due[_DUE_MEAN_V])
            row[_OVERDUE_S] += min(step_s, _MOST_FOR_A_SAMPLE_S) if is_due else 0.0
            row[_IS_OLD] = is_due or row[_OVERDUE_S] >= _STUCK_AFTER_S
            has_old |= row[_IS_OLD] > 0
        elif not math.isnan(voltages_v[cell]):
            _begin(row, voltages_v[cell])
    return has_old, least_v


class StuckCheck:
    def __init__(self, physics: Physics, series: int) -> None:
        self._physics, self._series = physics, series
        self.rows = np.zeros((series + 1, 6))
        self.rows[:, (_LAST_V, _RATE_C)] = math.nan
        self.due = np.zeros(4)
        self._due_from = (math.nan, math.nan, False)
        self._least_change_v, self._changes = math.inf, 0
        self.resolution_v = self.telling_change_v = math.inf

    def prepare(self, voltages_v: Floats, is_average: bool) -> None:
        """Before `watch`."""
        if self._changes < _CHANGES_TO_KNOW_RESOLUTION and self.resolution_v > _FINEST_V:
            self.resolution_v = min(
                self.resolution_v, _last_digit_v(voltages_v, self._series if is_average else 1)
            )
        if (due_from := (self.resolution_v, self._physics.v_per_c, is_average)) != self._due_from:
            self._due_from = due_from
            self._lay_out_due(is_average)

    def note_change(self, least_v: float) -> None:
        """For a change that is under `telling_change_v`."""
        self._least_change_v, self._changes = min(least_v, self._least_change_v), self._changes + 1
        if self._changes >= _CHANGES_TO_KNOW_RESOLUTION:
            self.telling_change_v = self._least_change_v
            self.resolution_v = max(self._least_change_v, _FINEST_V)

    def _lay_out_due(self, is_average: bool) -> None:
        """What must have changed for a reading that stays to be old."""
        physics, due_v = self._physics, _STEPS_DUE * self.resolution_v
        soc = due_v / physics.flattest_slope_v
        soc_of_all = soc + _LEVEL_STRETCH_SOC
        if self._series >= _CELLS_THAT_CANNOT_ALL_STAY and not is_average:
            soc_of_all = min(soc_of_all, _SOC_THAT_MOVES_ONE * self.resolution_v / _FINEST_V)
        self.due[:] = 2 * due_v / physics.v_per_c, soc, soc_of_all, due_v + _OTHERS_MOVED * physics.nominal_v

    def without_old(self, voltages_v: Floats) -> Floats:
        return np.where(self.rows[:-1, _IS_OLD] > 0, math.nan, voltages_v)

    def stuck_cells(self) -> list[int]:
        return np.flatnonzero(self.rows[:-1, _OVERDUE_S] >= _STUCK_AFTER_S).tolist()

    def snapshot(self) -> dict[str, Any]:
        cells = self.stuck_cells()
        return {"cells": cells, "voltages_v": self.rows[cells, _LAST_V].tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        """However long the absence, only another reading shows that one is live again."""
        cells = list(saved["cells"])
        if not all(cell in range(self._series) for cell in cells):
            raise ValueError("a stuck cell is not of this pack")
        self.rows[cells, _LAST_V] = finite(saved["voltages_v"], (len(cells),))
        self.rows[cells, _OVERDUE_S] = _STUCK_AFTER_S


def _last_digit_v(voltages_v: Floats, cells_in_reading: int) -> float:
    """How fine the readings are, until enough changes have been seen to tell."""
    readings_v = cells_in_reading * voltages_v[~np.isnan(voltages_v)]
    for step_v in (0.1, 0.01):
        if (abs(readings_v - step_v * (readings_v / step_v).round()) < 1e-6).all():
            return max(step_v / cells_in_reading, _FINEST_V)
    return _FINEST_V
