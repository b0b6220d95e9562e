"""Gathers one pack's replies into whole readings. Pure: the caller brings the clock."""

import math
from statistics import median

from drivers.codecs.readout import Readout

_MEASURED = ("current_a", "direction", "voltage_v", "cell_voltages_v")
"""Each serves one reading only."""
_DRIFTING = ("temperatures_c", "other_temperatures_c", "soc_pct", "remaining_ah")
"""These serve for a while. All else stands until it is restated, since an old limit is safer than none."""
_DRIFT_S = 60.0


class Gatherer:
    def __init__(self) -> None:
        self.known = Readout(address=0)
        """Changed in place, since a copy for each reading would cost more than decoding it."""
        self._values = vars(self.known)
        self._noted_s = dict.fromkeys(self._values, -math.inf)

    def add(self, readout: Readout, now_s: float) -> None:
        values, noted_s = self._values, self._noted_s
        for name, value in vars(readout).items():
            if value is not None:
                values[name], noted_s[name] = value, now_s

    def forget_measured(self, before_s: float = math.inf) -> None:
        self._forget(_MEASURED, before_s)

    def forget_drifted(self, now_s: float) -> None:
        self._forget(_DRIFTING, now_s - _DRIFT_S)

    def _forget(self, names: tuple[str, ...], before_s: float) -> None:
        for name in names:
            if self._noted_s[name] < before_s:
                self._values[name] = None


def has_only(readout: Readout, series: int) -> bool:
    """Whether the inputs past `series` are unused: they read 0, and the pack's voltage has none of them."""
    cells_v = readout.cell_voltages_v or ()
    used_v = [cell_v for cell_v in cells_v[:series] if cell_v]
    if len(cells_v) < series or any(cells_v[series:]) or not (used_v and readout.voltage_v):
        return False
    return round(readout.voltage_v / median(used_v)) == series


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
