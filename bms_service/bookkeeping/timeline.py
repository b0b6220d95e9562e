"""Turns the samples' times into steps and gaps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bms_service.errors import SampleError

_SHORTEST_GAP_S = 150.0  # cyclers often log a rest once a minute
_LONGEST_FIRST_STEP_S = 1000.0
_USUAL_STEPS_IN_GAP = 5
_SAMPLES_TO_FOLLOW_CLOCK = 5
_LATEST_TIME_S = 1e11  # the year 5000: anything later counts milliseconds
_SLOWEST_PACE_S = 330.0  # five minutes, and some jitter
_SAME_PACE_SHARE = 0.1
_PACE_GAIN = 0.25
_LONGEST_STRAY_S = 600.0


class _Leap(NamedTuple):
    from_s: float
    to_s: float
    counted_s: float


@dataclass(slots=True)
class Timeline:
    stale_after_s: float | None
    last_s: float | None = None
    usual_step_s: float | None = None
    away_s: float | None = None
    """Set after a restart, when the clock may be a new one: the time away that is already allowed for."""
    last_was_stray: bool = False
    """The sample before had a stray time, and this one is back: undo that gap, for this step spans both."""
    _rewound_s: float = math.inf
    _rewound_samples: int = 0
    _elapsed_s: float = 0.0
    _leap: _Leap | None = None
    _counted_ahead_s: float = 0.0

    def advance(self, time_s: float, interrupted: bool) -> tuple[float, float]:
        """The seconds over which the current flowed, and the seconds that passed unseen."""
        if not abs(time_s) < _LATEST_TIME_S:
            raise SampleError("bad_time", f"time {time_s} is not a time in seconds")
        if self.last_s is not None and self.usual_step_s and self.away_s is None:
            elapsed_s = time_s - self.last_s
            if 0 < elapsed_s <= 2 * self.usual_step_s and not self._counted_ahead_s:  # as nearly all are
                self.last_s, self._rewound_s, self.last_was_stray = time_s, math.inf, False
                self._elapsed_s = elapsed_s
                self.usual_step_s += _PACE_GAIN * (elapsed_s - self.usual_step_s)
                return elapsed_s, 0.0
        elapsed_s = self._elapsed_since_last_s(time_s)
        allowed_for_s, self.away_s = self.away_s or 0.0, None
        self.last_s, self._rewound_s = time_s, math.inf
        is_leap = elapsed_s > _USUAL_STEPS_IN_GAP * (self.usual_step_s or math.inf)
        if is_leap and self._repeats_last_step(elapsed_s):  # the sender has slowed down
            self.usual_step_s = elapsed_s
        is_gap = elapsed_s > self._longest_step_s(interrupted or allowed_for_s > 0)
        if is_leap:
            self._leap = _Leap(time_s - elapsed_s, time_s, 0.0 if is_gap else elapsed_s)
        self._learn_pace(elapsed_s)
        if is_gap:
            self._counted_ahead_s = 0.0
            return 0.0, max(elapsed_s - allowed_for_s, 0.0)
        made_up_s = min(self._counted_ahead_s, elapsed_s)
        self._counted_ahead_s -= made_up_s
        return elapsed_s - made_up_s, 0.0

    def _elapsed_since_last_s(self, time_s: float) -> float:
        last_s, leap = self.last_s, self._leap
        if last_s is not None and time_s > last_s:
            self.last_was_stray = False
            return time_s - last_s
        if last_s is not None and leap and last_s - leap.to_s < _LONGEST_STRAY_S:
            elapsed_s = time_s - (leap.from_s + last_s - leap.to_s)
            # Nearer to where the clock would be without its leap than to where it is now.
            if 0 < elapsed_s < min(last_s - time_s, _USUAL_STEPS_IN_GAP * (self.usual_step_s or 0.0)):
                self.last_was_stray = last_s == leap.to_s and not leap.counted_s
                self._leap, self._counted_ahead_s = None, leap.counted_s
                return elapsed_s
        if last_s is not None:
            self._refuse_unless_set_back(time_s, last_s)
        self.last_was_stray, self._leap = False, None
        return 0.0

    def _repeats_last_step(self, elapsed_s: float) -> bool:
        is_alike = abs(elapsed_s - self._elapsed_s) < _SAME_PACE_SHARE * elapsed_s
        return is_alike and elapsed_s <= _SLOWEST_PACE_S

    def _learn_pace(self, elapsed_s: float) -> None:
        self._elapsed_s = elapsed_s
        if elapsed_s > 0:  # a gap counts too, but for little, so that an uneven slower pace is learnt
            usual_s = self.usual_step_s or min(elapsed_s, _LONGEST_FIRST_STEP_S)
            self.usual_step_s = usual_s + _PACE_GAIN * (min(elapsed_s, 3 * usual_s) - usual_s)

    def _longest_step_s(self, interrupted: bool) -> float:
        if self.usual_step_s is None:
            return self.stale_after_s or 0.0 if interrupted else _LONGEST_FIRST_STEP_S
        if interrupted:
            return max(self.stale_after_s or 0.0, 2 * self.usual_step_s)
        return max(self.stale_after_s or _SHORTEST_GAP_S, _USUAL_STEPS_IN_GAP * self.usual_step_s)

    def _refuse_unless_set_back(self, time_s: float, last_s: float) -> None:
        """Samples are refused until the source's clock has plainly been set back."""
        if self.away_s is not None:
            return
        if time_s == last_s:
            raise SampleError("repeated_time", f"time {time_s} s is that of the sample before")
        self._rewound_samples = self._rewound_samples + 1 if time_s > self._rewound_s else 1
        self._rewound_s = time_s
        # A short way back is soon made up, and following it would count the same charge twice.
        if self._rewound_samples > _SAMPLES_TO_FOLLOW_CLOCK and last_s - time_s > self._longest_step_s(False):
            return
        raise SampleError("backward_time", f"time {time_s} s is before the last sample's, {last_s} s")
