"""How often a source speaks, learnt from the source."""

import math
import statistics
from collections import deque

SLOWEST_PACE_S = 330.0
"""Five minutes, and some jitter."""

_KEPT_INTERVALS = 9
_LONG = 3.0  # usual intervals
_ALIKE = 0.25


class Pace:
    """The median interval; or a longer one that came twice running, from bursts or a sender that slowed."""

    def __init__(self) -> None:
        self.usual_s = 0.0
        """0 until there has been an interval."""
        self._intervals_s: deque[float] = deque(maxlen=_KEPT_INTERVALS)
        self._median_s = math.inf
        self._long_s = 0.0
        self._since_long_s = 0.0
        self._slow_s = 0.0

    def note(self, interval_s: float) -> None:
        if interval_s > _LONG * self._median_s:
            if max(abs(interval_s - self._long_s), self._since_long_s) < _ALIKE * interval_s:
                self._slow_s = interval_s if interval_s <= SLOWEST_PACE_S else 0.0
            self._long_s, self._since_long_s = interval_s, 0.0
        else:
            self._since_long_s += interval_s
            if self._since_long_s > self._slow_s:
                self._slow_s = 0.0
        self._intervals_s.append(interval_s)
        self._median_s = statistics.median_low(self._intervals_s)
        self.usual_s = max(self._median_s, self._slow_s)
