"""Whether each cell's latest reading is as fresh as that cell's usual pace."""

import math

import numpy as np

from bms_service.cells.curves import Floats

_KEPT_WAITS = 8
_USUAL_WAITS_TO_OVERDUE = 2.25  # room for jitter, and for one lost reading of a slow cell
_OLDEST_S = 450.0  # the slowest sender reports every five minutes


class Freshness:
    """A cell's wait is how old its reading got before the next came: 0 if every sample has one.

    The usual wait is the longest that has come twice lately, so one dropout teaches nothing.
    """

    def __init__(self, series: int) -> None:
        self._latest_v = np.full(series, math.nan)
        self._age_s = np.zeros(series)
        self._waits_s = np.zeros((series, _KEPT_WAITS))
        self._allowed_s = np.zeros(series)
        self._readings = np.zeros(series, np.int64)
        self._time_s = math.inf
        self._whole_samples = 0

    def note(self, time_s: float, voltages_v: Floats, is_whole: bool) -> Floats:
        """Keep a sample's readings, NaN for none. Gives each cell's latest, or NaN if that is overdue."""
        last_s, self._time_s = self._time_s, time_s
        self._whole_samples = self._whole_samples + 1 if is_whole else 0
        if self._whole_samples > _KEPT_WAITS + 1:  # every wait and age is 0 by now
            self._latest_v = voltages_v
            return voltages_v
        step_s = max(time_s - last_s, 0.0)
        read = ~np.isnan(voltages_v)
        self._learn(np.flatnonzero(read))
        self._age_s = np.where(read, 0.0, self._age_s + step_s)
        self._latest_v = np.where(read, voltages_v, self._latest_v)
        return np.where(read | (self._age_s < self._allowed_s), self._latest_v, math.nan)

    def _learn(self, cells: np.ndarray) -> None:
        readings = self._readings[cells]
        self._waits_s[cells, readings % _KEPT_WAITS] = np.where(readings > 0, self._age_s[cells], 0.0)
        first = cells[readings == 1]
        self._waits_s[first, 0] = self._age_s[first]  # with nothing to hold against it, it counts twice
        self._readings[cells] += 1
        usual_s = np.sort(self._waits_s[cells])[:, -2]
        self._allowed_s[cells] = np.minimum(_USUAL_WAITS_TO_OVERDUE * usual_s, _OLDEST_S)
