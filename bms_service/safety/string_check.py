"""Whether the current can explain how the mean cell's voltage has moved.

It judges the move and not the level, since a level that surprises may be the filter's own mistake.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bms_service.safety.physics import Physics

PATIENCE_S = 45 * 60.0
"""A voltage that stays is believed in the end."""
LONG_PATIENCE_S = 12 * 3600.0
"""The same for one that bears the mark of a known fault."""

_MARGIN = 0.015  # of the nominal voltage
_SKEW_S = 10.0  # how far apart the voltage and the current may have been read
_UNSEEN_C = 0.01  # what a sensor's dead band or offset may hide
_LOADED_C = 0.05
_UNSEEN_SWING_C, _SLOW_STEP_S = 0.1, 120.0  # between slow samples, loads come and go unseen
_NEAR_END_SOC, _FAR_FROM_END_SOC = 0.04, 0.1
_SAMPLES_OF_SKEW = 2


@dataclass(slots=True)
class Hold:
    """How things stood at the last voltage that was believed."""

    before_v: float
    before_c: float
    soc: float
    jump_v: float
    waited: float = 0.0  # share of the patience
    samples: float = 0.0


class StringCheck:
    def __init__(self, physics: Physics, soc: Callable[[], float], give_in: Callable[[], None]) -> None:
        self._physics, self._soc, self._give_in = physics, soc, give_in
        self._margin_v = _MARGIN * physics.nominal_v
        self._noise_v = self._rate_c = self._before_c = self._unread_s = 0.0
        self.hold: Hold | None = None
        self.forget()

    def forget(self) -> None:
        """After a gap, any voltage may be true."""
        self._trusted_v = math.nan
        self._ceiling_v, self._floor_v = math.inf, -math.inf  # on the knees, as far as charge has led
        self._trusted_c = self._least_c = self._most_c = self._rate_c
        self._charged_soc = self._discharged_soc = 0.0

    def count(self, step_s: float, rate_c: float) -> None:
        self._before_c, self._rate_c = self._rate_c, rate_c
        self._unread_s += step_s
        if rate_c > self._most_c:
            self._most_c = rate_c
        elif rate_c < self._least_c:
            self._least_c = rate_c
        if rate_c > -_UNSEEN_C:
            self._charged_soc += (rate_c + _UNSEEN_C) * step_s / 3600
        if rate_c < _UNSEEN_C:
            self._discharged_soc += (_UNSEEN_C - rate_c) * step_s / 3600

    def believes(self, level_v: float, resolution_v: float) -> bool:
        """Call after `count`. With no voltage, the last verdict stands."""
        if math.isnan(level_v):
            return self.hold is None
        moved_v, step_s, self._unread_s = level_v - self._trusted_v, self._unread_s, 0.0
        is_plain = abs(moved_v) <= self._margin_v and self._floor_v <= level_v <= self._ceiling_v
        if self.hold is not None:
            if not self._is_over(self.hold, level_v, step_s, resolution_v):
                return False
            self.hold, moved_v = None, math.nan
        elif not (is_plain or math.isnan(moved_v) or self._is_explained(level_v, step_s, resolution_v)):
            self._physics.note_step(self._rate_c - self._trusted_c, moved_v)
            self.hold = Hold(self._trusted_v, self._trusted_c, self._soc(), moved_v)
            return False
        self._trust(level_v, moved_v, step_s)
        return True

    def _trust(self, level_v: float, moved_v: float, step_s: float) -> None:
        physics, rate_c = self._physics, self._rate_c
        if moved_v == 0:  # it may be an old reading sent again, so the next must answer for this time too
            return
        is_first = math.isnan(moved_v)
        if not is_first:
            physics.note_step(rate_c - self._trusted_c, moved_v)
            size_v = abs(moved_v)
            self._noise_v += 0.05 * ((size_v if size_v < self._margin_v else self._margin_v) - self._noise_v)
        if is_first or abs(rate_c) > _LOADED_C:
            rest_v = level_v - 2 * physics.v_per_c * rate_c
            floor_v, ceiling_v = (rest_v, level_v) if rest_v < level_v else (level_v, rest_v)
        elif physics.bottom_v <= level_v <= physics.top_v:
            floor_v = ceiling_v = level_v
        else:
            floor_v, ceiling_v = self._reach_v()
            floor_v, ceiling_v = max(floor_v, level_v), min(ceiling_v, level_v)
        self._floor_v = floor_v if floor_v < physics.bottom_v else physics.bottom_v
        self._ceiling_v = ceiling_v if ceiling_v > physics.top_v else physics.top_v
        kept, before_c = _SKEW_S / (_SKEW_S + step_s), self._before_c
        least_c, most_c = (rate_c, before_c) if rate_c < before_c else (before_c, rate_c)
        self._least_c = least_c + kept * (self._least_c - least_c)
        self._most_c = most_c + kept * (self._most_c - most_c)
        self._trusted_v, self._trusted_c = level_v, rate_c
        self._charged_soc = self._discharged_soc = 0.0

    def _reach_v(self) -> tuple[float, float]:
        """How far onto each knee the charge can have led. This catches a voltage that creeps there.

        Charge in either direction counts, since near rest a sensor may have the sign wrong.
        """
        reach_v = self._physics.knee_slope_v * max(self._charged_soc, self._discharged_soc)
        return self._floor_v - reach_v, self._ceiling_v + reach_v

    def _is_explained(self, level_v: float, step_s: float, resolution_v: float) -> bool:
        physics, trusted_v = self._physics, self._trusted_v
        margin_v = self._margin_v + resolution_v + 3 * self._noise_v
        margin_v += physics.most_v_per_c * _UNSEEN_SWING_C * step_s / (step_s + _SLOW_STEP_S)
        swing_v = physics.most_v_per_c * (self._most_c - self._least_c)
        slope_v, relaxed_v = physics.steepest_slope_v(trusted_v), physics.relaxed_v(trusted_v)
        floor_v, ceiling_v = self._reach_v()
        highest_v = min(
            max(trusted_v + slope_v * self._charged_soc, relaxed_v) + swing_v,
            ceiling_v + physics.most_v_per_c * max(self._most_c, 0.0),
        )
        lowest_v = max(
            min(trusted_v - slope_v * self._discharged_soc, relaxed_v) - swing_v,
            floor_v + physics.most_v_per_c * min(self._least_c, 0.0),
        )
        if lowest_v - margin_v <= level_v <= highest_v + margin_v:
            return True
        soc = self._soc()
        beyond_v = level_v - highest_v if self._rate_c > 0 else lowest_v - level_v
        if 0 < beyond_v <= margin_v + physics.onward_v(trusted_v, self._rate_c, soc):
            return True
        if (1 - soc if level_v > highest_v else soc) < _NEAR_END_SOC:
            return True
        return self._is_towards_belief(level_v, trusted_v, soc) and abs(level_v - trusted_v) > margin_v

    def _is_towards_belief(self, level_v: float, from_v: float, soc: float, slack_v: float = 0.0) -> bool:
        believed_v = self._physics.rest_v(soc) + self._physics.v_per_c * self._rate_c
        return min(from_v, believed_v) - slack_v <= level_v <= max(from_v, believed_v) + slack_v

    def _is_over(self, hold: Hold, level_v: float, step_s: float, resolution_v: float) -> bool:
        physics, soc = self._physics, self._soc()
        hold.samples += 1
        is_far_off = (1 - soc if hold.jump_v > 0 else soc) > _FAR_FROM_END_SOC
        hold.waited += step_s / (
            LONG_PATIENCE_S if is_far_off and self.is_behind_switch(level_v) else PATIENCE_S
        )
        if hold.waited >= 1:
            self._give_in()
            return True
        may_be_skew = hold.samples <= _SAMPLES_OF_SKEW and not math.isnan(self._trusted_v)
        if may_be_skew and self._is_explained(level_v, step_s, resolution_v):
            return True
        load_v = physics.v_per_c * (self._rate_c - hold.before_c)
        curve_v = physics.rest_v(soc) - physics.rest_v(hold.soc)
        expected_v = hold.before_v + load_v + curve_v
        slack_v = min(self._margin_v + abs(load_v) + abs(curve_v), abs(hold.jump_v) / 2)
        if (level_v - expected_v) * hold.jump_v < 0:  # it is back, and past where it was
            slack_v = self._margin_v + abs(load_v) + abs(curve_v)
        return self._is_towards_belief(level_v, expected_v, soc, slack_v)

    def is_behind_switch(self, level_v: float) -> bool:
        """No current, and the voltage of a charger or of a dead bus: the mark of a board that has opened."""
        if self.hold is None or abs(self._rate_c) > _UNSEEN_C:
            return False
        return (
            level_v > self._physics.rest_v(0.8) if self.hold.jump_v > 0 else level_v < self._physics.bottom_v
        )
