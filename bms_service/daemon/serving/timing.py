"""The two questions of time that a source raises: how long each step was, and when silence is too long."""

import math
import statistics
import time
from collections import deque

_SHORTEST_STALE_S = 10.0
_USUAL_INTERVALS_TO_STALE = 5
_SHORTEST_STEP_S = 1e-6


class SampleClock:
    """Gives each sample a time on one line: its own if it has one, or else by the monotonic clock."""

    def __init__(self, speed: float = 1.0) -> None:
        self.last_time_s: float | None = None
        self.origin_s = 0.0
        """Added to a time, it dates a recording: the Unix time at zero, if the source began with no clock."""
        self._speed = speed
        self._last_arrived_s = 0.0
        self._own_time_offset_s: float | None = None

    def time_of(self, own_time_s: float | None, arrived_s: float) -> float:
        if own_time_s is None:
            return self._extrapolate(arrived_s)
        return own_time_s + self._offset_s(own_time_s, arrived_s)

    def accept(self, time_s: float, own_time_s: float | None, arrived_s: float) -> None:
        """Only a sample that the pack took moves the clock."""
        if own_time_s is not None:
            self._own_time_offset_s = self._offset_s(own_time_s, arrived_s)
        elif self.last_time_s is None:
            self.origin_s = time.time()
        self.last_time_s, self._last_arrived_s = time_s, arrived_s

    def _extrapolate(self, arrived_s: float) -> float:
        if self.last_time_s is None:
            return 0.0
        return self.last_time_s + max((arrived_s - self._last_arrived_s) * self._speed, _SHORTEST_STEP_S)

    def _offset_s(self, own_time_s: float, arrived_s: float) -> float:
        """Zero, unless the source began without a clock: then its first time must not be a leap."""
        if self._own_time_offset_s is not None:
            return self._own_time_offset_s
        if self.last_time_s is None or not math.isfinite(own_time_s):
            return 0.0
        return self._extrapolate(arrived_s) - own_time_s


class Patience:
    """How long a source may be silent before it is stale."""

    def __init__(self, stale_after_s: float | None) -> None:
        self.shortest_s = stale_after_s or _SHORTEST_STALE_S
        self._automatic = stale_after_s is None
        self._intervals_s: deque[float] = deque(maxlen=9)

    def note(self, interval_s: float) -> None:
        self._intervals_s.append(interval_s)

    @property
    def limit_s(self) -> float:
        if not (self._automatic and self._intervals_s):
            return self.shortest_s
        return max(self.shortest_s, _USUAL_INTERVALS_TO_STALE * statistics.median_low(self._intervals_s))

    def is_exceeded_by(self, silent_s: float) -> bool:
        return silent_s > self.shortest_s and silent_s > self.limit_s
