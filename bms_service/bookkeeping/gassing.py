"""What lead-acid hides from the filters: charge that only splits water, and voltages that say nothing."""

import math
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.cells.schema import Gassing
from bms_service.filters.compiled import Records

MOST_SHARE = 0.99
"""Of the charging current. Never all, since a current of exactly zero is taken for a sensor's dead band."""

_MOST_DOUBLINGS = 30.0
_REMEMBER_S = 900.0
_TAIL_C = 0.003
_SURFACE_FADES_S = 900.0
_COLLAPSE_SOC, _LOAD_C, _REBOUND_S = 0.1, 0.015, 6 * 3600.0


def gassing_a(gassing: Gassing, voltage_v: Any, temperature_c: Any) -> Any:
    """Of the file's own cell, for numbers or arrays."""
    doublings = (voltage_v - gassing.voltage_v) / gassing.doubling_v
    doublings += (temperature_c - ROOM_TEMPERATURE_C) / gassing.doubling_c
    return gassing.current_a * 2 ** np.minimum(doublings, _MOST_DOUBLINGS)


class GassingLoss:
    """Stands between a sample and the filters. One with no voltage goes by the last, for a while."""

    def __init__(self, model: CellModel, gassing: Gassing) -> None:
        self._model, self._gassing = model, gassing
        self._parallel = model.capacity_ah / CellModel(model.file).capacity_ah
        self._voltage_v, self._unread_s = 0.0, math.inf
        self._recent_charge_a, self._unloaded_s = 0.0, math.inf

    def review(
        self, step_s: float, current_a: float, voltages_v: Floats, temperature_c: float, cells: Records
    ) -> tuple[float, Floats]:
        """The current that is lost, and the voltages that say something of SOC."""
        soc = float(cells["soc"].min())
        is_loaded = current_a < -_LOAD_C * self._model.capacity_ah
        self._unloaded_s = 0.0 if is_loaded else self._unloaded_s + step_s
        self._unread_s += step_s
        if len(read_v := voltages_v[~np.isnan(voltages_v)]):
            self._voltage_v, self._unread_s = float(read_v.mean()), 0.0
        if self._unread_s > _REMEMBER_S:
            return 0.0, voltages_v
        is_high = self._voltage_v > self._model.at(temperature_c)["top_knee_v"][0]
        lost_a = MOST_SHARE * max(current_a, 0.0)
        # A full cell stores nothing, whatever its make. Any surplus would pass for the sensor's offset.
        if lost_a and not (is_high and soc >= 1):
            lost_a = min(
                lost_a, self._parallel * float(gassing_a(self._gassing, self._voltage_v, temperature_c))
            )
        # A cold or sulphated cell reaches the charger's voltage when half full, and keeps some as surface
        # charge. Only the tail of a charge tells.
        faded_a = self._recent_charge_a * math.exp(-step_s / _SURFACE_FADES_S)
        self._recent_charge_a = max(current_a - lost_a, faded_a)
        is_surface = is_high and self._recent_charge_a > _TAIL_C * self._model.capacity_ah
        # The collapse near empty is of the acid in the pores, which comes back with no charge at all.
        is_rebound = soc < _COLLAPSE_SOC and 0 < self._unloaded_s < _REBOUND_S and not cells["doubt"].any()
        if is_surface or is_rebound:
            return lost_a, np.full(len(voltages_v), math.nan)
        return lost_a, voltages_v
