"""The charge that only splits a lead-acid cell's water."""

import math
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.cells.schema import Gassing

MOST_SHARE = 0.99
"""Of the charging current. Never all, since a current of exactly zero is taken for a sensor's dead band."""

_MOST_DOUBLINGS = 30.0
_REMEMBER_S = 900.0
_FALLING_SURPLUS_C, _STEADY_SURPLUS_C = 0.01, 0.04  # over the file's own gassing
_EQUALISING_C = 0.02  # of the file's gassing. Another make's may be several times that
_LATELY_S, _FALLING_SHARE, _LEVEL_SHARE = 1800.0, 0.93, 0.02
_NEARLY_FULL_SOC = 0.9


def gassing_a(gassing: Gassing, voltage_v: Any, temperature_c: Any) -> Any:
    """Of the file's own cell, for numbers or arrays."""
    doublings = (voltage_v - gassing.voltage_v) / gassing.doubling_v
    doublings += (temperature_c - ROOM_TEMPERATURE_C) / gassing.doubling_c
    return gassing.current_a * 2 ** np.minimum(doublings, _MOST_DOUBLINGS)


class GassingLoss:
    """A sample with no voltage goes by the last one, for a while."""

    def __init__(self, model: CellModel, gassing: Gassing) -> None:
        self._model, self._gassing = model, gassing
        self._parallel = model.capacity_ah / CellModel(model.file).capacity_ah
        self._voltage_v, self._unread_s, self._lately_a = 0.0, math.inf, 0.0
        self.is_high = False
        """Whether the last sample's voltage was on the top knee."""
        self.is_equalising = False
        """Whether it was so high that the current says nothing of what is stored."""

    def lost_a(
        self, step_s: float, current_a: float, voltages_v: Floats, temperature_c: float, soc: float
    ) -> float:
        self._unread_s += step_s
        self._lately_a -= math.expm1(-step_s / _LATELY_S) * (current_a - self._lately_a)
        if len(read_v := voltages_v[~np.isnan(voltages_v)]):
            self._voltage_v, self._unread_s = float(read_v.mean()), 0.0
        is_known = self._unread_s <= _REMEMBER_S
        self.is_high = is_known and self._voltage_v > self._model.at(temperature_c)["top_knee_v"][0]
        self.is_equalising = False
        if not is_known or current_a <= 0:
            return 0.0
        lost_a = self._parallel * float(gassing_a(self._gassing, self._voltage_v, temperature_c))
        self.is_equalising = lost_a > _EQUALISING_C * self._model.capacity_ah
        if self.is_equalising and soc >= 1:
            return MOST_SHARE * current_a
        # A full cell stores nothing, whatever its make, and a surplus would pass for the sensor's offset.
        # But a large or a falling current is a taper: SOC is then too high, and to drop it would keep it so.
        # A small one that has stopped falling is gas even short of 100 %, or it would pass for capacity.
        is_falling = current_a < _FALLING_SHARE * self._lately_a
        surplus_a = (_FALLING_SURPLUS_C if is_falling else _STEADY_SURPLUS_C) * self._model.capacity_ah
        is_level = abs(current_a - self._lately_a) < _LEVEL_SHARE * current_a
        is_spent = is_level and soc > _NEARLY_FULL_SOC and current_a < lost_a + surplus_a
        if self.is_high and (soc >= 1 or is_spent):
            lost_a += surplus_a
        return min(MOST_SHARE * current_a, lost_a)
