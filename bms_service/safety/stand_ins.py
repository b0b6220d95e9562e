"""Voltages for cells that are never sent, when the pack's own voltage shows that they are like the rest."""

import math

import numpy as np

from bms_service.bookkeeping.screening import Screened
from bms_service.cells.curves import Floats
from bms_service.safety.peer_check import middle

_METER_ERROR = 0.005  # between the pack's meter and the sum of its cells'
_ALIKE = 0.03  # of a cell's voltage
_COUNTED_FOR_S = 3600.0
_LOST_DOUBT = 0.02


def unseen_mean_v(sample: Screened) -> tuple[float, float]:
    """What the pack's voltage leaves for each missing cell, and the error in that. NaN if it cannot tell."""
    missing = sample.faults.get("missing_voltage", 0)
    if sample.pack_v is None or not missing or "impossible_voltage" in sample.faults:
        return math.nan, math.nan
    return (
        sample.pack_v - float(np.nansum(sample.measured_v))
    ) / missing, _METER_ERROR * sample.pack_v / missing


class StandIns:
    def __init__(self, series: int) -> None:
        self._missing_since_s = np.full(series, math.nan)
        self._last_filled_s = 0.0

    def fill(
        self, voltages_v: Floats, sample: Screened, doubts: Floats, time_s: float, step_s: float
    ) -> Floats:
        """A cell that was heard lately is better served by its own count, and is left missing."""
        is_missing, since_s = np.isnan(sample.measured_v), self._missing_since_s
        if time_s - self._last_filled_s > 1.5 * step_s:  # complete samples came between
            since_s[:] = math.nan
        self._last_filled_s = time_s
        since_s[:] = np.where(is_missing, np.fmin(since_s, time_s), math.nan)
        since_s[is_missing & (doubts > _LOST_DOUBT)] = -math.inf
        usual_v, (mean_v, error_v) = middle(voltages_v), unseen_mean_v(sample)
        if not abs(mean_v - usual_v) < error_v + _ALIKE * usual_v:
            return voltages_v
        return np.where(time_s - since_s > _COUNTED_FOR_S, usual_v, voltages_v)
