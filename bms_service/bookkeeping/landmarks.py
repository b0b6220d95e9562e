"""Lead-acid's two ends, which place SOC whatever the strength of the acid: the taper and the collapse."""

import math
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import ACID_TAPER_SD, ROOM_TEMPERATURE_C, CellModel
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Record, Records
from bms_service.filters.state import SOC

LOAD_C = 0.015

_CELL_V = 2.04  # a cell file may describe a whole block
_ABSORPTION_V, _ABSORPTION_V_PER_C = 2.32, -0.004
_FULL_SD = 0.01
_LONGEST_TAPER_SOC = 0.6  # a larger current is no taper, and would put SOC under empty
_COLLAPSE_V, _HEAVY_LOAD_C = 1.79, 0.25  # under a heavier load, a poor joint could drop as much
_COLLAPSE_SD, _LAG_SD_SHARE = 0.02, 0.4
_MOST_SURPLUS = 0.15
_PATIENCE_S, _FEWEST_SAMPLES = 120.0, 3
_CONTRADICTION_SDS = 2.0
_DOUBT_LEFT = 0.015


class _Landmark(NamedTuple):
    soc: float
    sd: float
    surplus: float = 0.0
    """A count that is up to this far under `soc` stands."""


def _taper(model: Record, rate_c: float, recent_charge_c: float) -> _Landmark:
    """At the charger's voltage, a cell takes current in proportion to the sulphate that it has left.

    If the current has just fallen, a cloud may have cut it short, or it may only have filled the surface.
    """
    least, most = model["taper_h"] * min(rate_c, recent_charge_c), model["taper_h"] * recent_charge_c
    return _Landmark(1 - least, _FULL_SD + ACID_TAPER_SD * most, most - least)


def _collapse(model: Record, work: Record, voltage_v: float) -> _Landmark:
    """The pores' acid is spent, and what lags behind it is left. A new cell may have passed its label."""
    terminal, knots = work["terminal"], model["knots"]
    drop_v = work["drive"]["current_a"] * terminal["series_ohm"] + terminal["polarisation_v"]
    loaded_v = np.maximum.accumulate((model["ocv_v"] - model["hysteresis_v"] + drop_v)[:knots])
    position, lag_soc = float(np.interp(voltage_v, loaded_v, model["soc"][:knots])), terminal["lag_soc"]
    return _Landmark(position - lag_soc, _COLLAPSE_SD + _LAG_SD_SHARE * abs(lag_soc), _MOST_SURPLUS)


def _take_up(mean: Floats, covariance: Floats, landmark: _Landmark) -> None:
    """A measurement that leaves the component as sure as the landmark, so that repeating it adds nothing."""
    miss, variance = landmark.soc - mean[SOC], covariance[SOC, SOC]
    if 0 < miss < landmark.surplus:
        return
    miss -= landmark.surplus * (miss > 0)
    if abs(miss) > _CONTRADICTION_SDS * math.sqrt(variance + landmark.sd**2):
        variance = covariance[SOC, SOC] = miss**2
    if variance > landmark.sd**2:
        gains = covariance[SOC] * (1 - landmark.sd**2 / variance) / variance
        mean += gains * miss
        covariance -= np.outer(gains, covariance[SOC])


class Landmarks:
    def __init__(self, model: CellModel) -> None:
        self._cells_in_block = max(round(model.nominal_voltage_v / _CELL_V), 1)
        self.forget()

    def forget(self) -> None:
        self._held_s = self._unread_s = 0.0
        self.is_tapering = False

    def heed(
        self,
        belief: Filter,
        models: Records,
        step_s: float,
        rate_c: float,
        recent_charge_c: float,
        voltages_v: Floats,
        temperature_c: float,
    ) -> None:
        """After the filters' step. Both rates are of what is stored, and the second lingers as it falls."""
        self._unread_s += step_s
        if np.isnan(voltages_v).all():
            return
        step_s, self._unread_s = self._unread_s, 0.0
        if rate_c > 0:
            absorption_v = _ABSORPTION_V + _ABSORPTION_V_PER_C * (temperature_c - ROOM_TEMPERATURE_C)
            is_taper = models["taper_h"][0] * recent_charge_c < _LONGEST_TAPER_SOC
            is_there = (voltages_v > self._cells_in_block * absorption_v) & is_taper
        else:
            is_there = (voltages_v < self._cells_in_block * _COLLAPSE_V) & (LOAD_C < -rate_c < _HEAVY_LOAD_C)
        self._held_s = self._held_s + min(step_s, _PATIENCE_S / _FEWEST_SAMPLES) if is_there.any() else 0.0
        self.is_tapering = rate_c > 0 and self._held_s >= _PATIENCE_S
        if self._held_s < _PATIENCE_S:
            return
        for index in np.flatnonzero(is_there):
            if rate_c > 0:
                landmark = _taper(models[0], rate_c, recent_charge_c)
            else:
                landmark = _collapse(models[0], belief.works[0], voltages_v[index])
            cell = belief.cells[index]
            cell["doubt"] = min(cell["doubt"], _DOUBT_LEFT)
            for component in belief.components[index, : cell["count"]]:
                _take_up(component["mean"], component["covariance"], landmark)
