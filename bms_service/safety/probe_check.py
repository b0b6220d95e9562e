"""Whether the cells can have warmed or cooled as fast as their probes say."""

import math

_MARGIN_C, _FASTEST_C_PER_S = 4.0, 0.05
_PATIENCE_S = 900.0


class ProbeCheck:
    """For the cell's model alone. The limits go by every probe as it reads."""

    def __init__(self) -> None:
        self._believed_c, self._unread_s, self._doubted_s = math.nan, 0.0, 0.0

    def pass_unread(self, step_s: float) -> None:
        self._unread_s += step_s

    def believes(self, temperature_c: float, step_s: float) -> bool:
        if abs(temperature_c - self._believed_c) > _MARGIN_C + _FASTEST_C_PER_S * (self._unread_s + step_s):
            self._doubted_s += step_s
            if self._doubted_s < _PATIENCE_S:
                return False
        self._believed_c, self._unread_s, self._doubted_s = temperature_c, 0.0, 0.0
        return True
