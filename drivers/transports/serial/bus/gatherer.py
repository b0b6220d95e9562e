"""Gathers one pack's replies into whole readings. Pure: the caller brings the clock."""

import math
from statistics import median
from typing import Any

from drivers.codecs.readout import Readout

_MEASURED = frozenset({"current_a", "direction", "voltage_v", "cell_voltages_v"})
"""Each serves one reading only."""
_DRIFTING = frozenset({"temperatures_c", "other_temperatures_c", "soc_pct", "remaining_ah"})
"""These serve for a while. All else stands until it is restated, since an old limit is safer than none."""
_DRIFT_S = 60.0


class Gatherer:
    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._noted_s: dict[str, float] = {}

    def add(self, readout: Readout, now_s: float) -> None:
        for name, value in vars(readout).items():
            if value is not None:
                self._values[name], self._noted_s[name] = value, now_s

    def has(self, name: str) -> bool:
        return name in self._values

    def forget_measured(self, before_s: float = math.inf) -> None:
        self._forget(_MEASURED, before_s)

    def take(self, now_s: float) -> Readout | None:
        """All that is known, if a current has come since the last reading."""
        readout = None
        if "current_a" in self._values:
            self._forget(_DRIFTING, now_s - _DRIFT_S)
            readout = Readout(**self._values)
        self.forget_measured()
        return readout

    def _forget(self, names: frozenset[str], before_s: float) -> None:
        for name in names:
            if name in self._values and self._noted_s[name] < before_s:
                del self._values[name]


def cell_count(readout: Readout) -> int | None:
    """As the board states it, or else as many as were sent, unless the pack's voltage shows more."""
    if readout.cell_count is not None or not readout.cell_voltages_v:
        return readout.cell_count
    sent = len(readout.cell_voltages_v)
    used_v = [cell_v for cell_v in readout.cell_voltages_v if cell_v]
    if not (used_v and readout.voltage_v):
        return sent
    implied = readout.voltage_v / median(used_v)
    return round(implied) if implied > sent + 0.75 else sent
