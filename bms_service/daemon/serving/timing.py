"""The two questions of time that a source raises: how long each step was, and when silence is too long."""

import math
import time

from bms_service.daemon.serving.clock_unit import ClockUnit
from drivers.sampling.pace import Pace

_SHORTEST_STALE_S = 10.0
_USUAL_INTERVALS_TO_STALE = 5
_SLOW_INTERVALS_TO_STALE = 1.5
_SHORTEST_STEP_S = 1e-6


class SampleClock:
    """Gives each sample a time on one line: its own if it has one, or else by the monotonic clock."""

    def __init__(self, speed: float = 1.0) -> None:
        self.last_time_s: float | None = None
        self.origin_s = 0.0
        """Added to a time, it dates a recording: the Unix time at zero, if the source began with no clock."""
        self.unit = ClockUnit()
        self._speed = speed
        self._last_own_time: float | None = None
        self._last_arrived_s = 0.0
        self._own_time_offset_s: float | None = None

    def time_of(self, own_time_s: float | None, arrived_s: float) -> float:
        if own_time_s is None:
            return self._extrapolate(arrived_s)
        if self._last_own_time is not None and self.last_time_s is not None and math.isfinite(own_time_s):
            own_step = own_time_s - self._last_own_time
            unit_s = self.unit.seconds_per_unit(own_step, arrived_s - self._last_arrived_s)
            if unit_s != 1:
                has_restarted = own_step < 0
                return self._extrapolate(arrived_s) if has_restarted else self.last_time_s + own_step * unit_s
        return own_time_s + self._offset_s(own_time_s, arrived_s)

    def accept(self, time_s: float, own_time_s: float | None, arrived_s: float) -> None:
        """Only a sample that the pack took moves the clock."""
        if own_time_s is not None:
            was_wrong = self.unit.is_wrong
            if self._last_own_time is not None:
                self.unit.note(own_time_s - self._last_own_time, arrived_s - self._last_arrived_s)
            self._own_time_offset_s = (
                time_s - own_time_s if was_wrong else self._offset_s(own_time_s, arrived_s)
            )
        elif self.last_time_s is None:
            self.origin_s = time.time()
        self.last_time_s, self._last_arrived_s = time_s, arrived_s
        self._last_own_time = own_time_s if self._speed == 1 else None  # a stated speed is not doubted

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
        self._pace = Pace()
        self._least_pace_s = 0.0

    def note(self, interval_s: float, least_pace_s: float = 0.0) -> None:
        """`least_pace_s` is that of a slower sender, which goes on if the one that set the pace stops."""
        self._pace.note(interval_s)
        self._least_pace_s = least_pace_s

    @property
    def limit_s(self) -> float:
        if not self._automatic:
            return self.shortest_s
        pace_s = self._pace.usual_s
        return max(
            self.shortest_s, _USUAL_INTERVALS_TO_STALE * pace_s, _SLOW_INTERVALS_TO_STALE * self._least_pace_s
        )

    def is_exceeded_by(self, silent_s: float) -> bool:
        return silent_s > self.shortest_s and silent_s > self.limit_s
