"""Whether the current can explain how the mean cell's voltage has moved.

It judges the move and not the level, since a level that surprises may be the filter's own mistake.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bms_service.filters.compiled import Records, exact_kernel
from bms_service.safety.physics import LEAST_STEP_C, Physics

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


class _State(NamedTuple):
    margin_v: float
    bottom_v: float
    top_v: float
    knee_slope_v: float
    noise_v: float = 0.0
    rate_c: float = 0.0
    before_c: float = 0.0
    # The rest are of the last voltage that was trusted, and of the time since.
    unread_s: float = 0.0
    trusted_v: float = math.nan
    trusted_c: float = 0.0
    floor_v: float = -math.inf  # on the knees, as far as charge has led
    ceiling_v: float = math.inf
    least_c: float = 0.0
    most_c: float = 0.0
    charged_soc: float = 0.0
    discharged_soc: float = 0.0


_STATE = np.dtype([(name, "f8") for name in _State._fields])


@exact_kernel
def count(states: Records, step_s: float, rate_c: float) -> None:
    state = states[0]
    state.before_c, state.rate_c = state.rate_c, rate_c
    state.unread_s += step_s
    if rate_c > state.most_c:
        state.most_c = rate_c
    elif rate_c < state.least_c:
        state.least_c = rate_c
    if rate_c > -_UNSEEN_C:
        state.charged_soc += (rate_c + _UNSEEN_C) * step_s / 3600
    if rate_c < _UNSEEN_C:
        state.discharged_soc += (_UNSEEN_C - rate_c) * step_s / 3600


@exact_kernel
def _reach_v(states: Records) -> tuple[float, float]:
    """How far onto each knee the charge can have led. This catches a voltage that creeps there.

    Charge in either direction counts, since near rest a sensor may have the sign wrong.
    """
    state = states[0]
    reach_v = state.knee_slope_v * max(state.charged_soc, state.discharged_soc)
    return state.floor_v - reach_v, state.ceiling_v + reach_v


@exact_kernel
def _trust(states: Records, level_v: float, moved_v: float, v_per_c: float) -> None:
    state = states[0]
    rate_c, step_s, state.unread_s = state.rate_c, state.unread_s, 0.0
    if moved_v == 0:  # it may be an old reading sent again, so the next must answer for this time too
        return
    is_first = math.isnan(moved_v)
    if not is_first:
        state.noise_v += 0.05 * (min(abs(moved_v), state.margin_v) - state.noise_v)
    floor_v = ceiling_v = level_v
    if is_first or abs(rate_c) > _LOADED_C:
        rest_v = level_v - 2 * v_per_c * rate_c
        floor_v, ceiling_v = min(rest_v, level_v), max(rest_v, level_v)
    elif not state.bottom_v <= level_v <= state.top_v:
        floor_v, ceiling_v = _reach_v(states)
        floor_v, ceiling_v = max(floor_v, level_v), min(ceiling_v, level_v)
    state.floor_v, state.ceiling_v = min(floor_v, state.bottom_v), max(ceiling_v, state.top_v)
    kept = _SKEW_S / (_SKEW_S + step_s)
    least_c, most_c = min(rate_c, state.before_c), max(rate_c, state.before_c)
    state.least_c = least_c + kept * (state.least_c - least_c)
    state.most_c = most_c + kept * (state.most_c - most_c)
    state.trusted_v, state.trusted_c = level_v, rate_c
    state.charged_soc = state.discharged_soc = 0.0


@exact_kernel
def trust_if_plain(states: Records, level_v: float, v_per_c: float) -> bool:
    """For a small move under a steady load, which needs no explaining and teaches nothing of resistance."""
    state = states[0]
    moved_v = level_v - state.trusted_v
    is_steady = abs(state.rate_c - state.trusted_c) <= LEAST_STEP_C
    if is_steady and abs(moved_v) <= state.margin_v and state.floor_v <= level_v <= state.ceiling_v:
        _trust(states, level_v, moved_v, v_per_c)
        return True
    return False


class StringCheck:
    def __init__(self, physics: Physics, soc: Callable[[], float], give_in: Callable[[], None]) -> None:
        self._physics, self._soc, self._give_in = physics, soc, give_in
        self._margin_v = _MARGIN * physics.nominal_v
        state = _State(self._margin_v, physics.bottom_v, physics.top_v, physics.knee_slope_v)
        self.states = np.array([state], _STATE)
        self.hold: Hold | None = None

    @property
    def _now(self) -> _State:
        return _State(*self.states.item())

    def warm_up(self) -> None:
        _reach_v(self.states)

    def forget(self) -> None:
        """After a gap, any voltage may be true."""
        now = self._now
        self.states[0] = now._replace(
            trusted_v=math.nan,
            floor_v=-math.inf,
            ceiling_v=math.inf,
            **dict.fromkeys(("trusted_c", "least_c", "most_c"), now.rate_c),
            charged_soc=0.0,
            discharged_soc=0.0,
        )

    def believes(self, level_v: float, resolution_v: float) -> bool:
        """Call after `count`. With no voltage, the last verdict stands."""
        if math.isnan(level_v):
            return self.hold is None
        now, physics = self._now, self._physics
        moved_v = level_v - now.trusted_v
        if self.hold is not None:
            if self._is_over(self.hold, level_v, now.unread_s, resolution_v):
                self.hold, moved_v = None, math.nan
        elif not math.isnan(moved_v):
            is_small = abs(moved_v) <= self._margin_v and now.floor_v <= level_v <= now.ceiling_v
            if not (is_small or self._is_explained(level_v, now.unread_s, resolution_v)):
                self.hold = Hold(now.trusted_v, now.trusted_c, self._soc(), moved_v)
            if moved_v or self.hold:
                physics.note_step(now.rate_c - now.trusted_c, moved_v)
        if self.hold:
            self.states["unread_s"] = 0.0
        else:
            _trust(self.states, level_v, moved_v, physics.v_per_c)
        return self.hold is None

    def _is_explained(self, level_v: float, step_s: float, resolution_v: float) -> bool:
        physics, now = self._physics, self._now
        trusted_v = now.trusted_v
        margin_v = self._margin_v + resolution_v + 3 * now.noise_v
        margin_v += physics.most_v_per_c * _UNSEEN_SWING_C * step_s / (step_s + _SLOW_STEP_S)
        swing_v = physics.most_v_per_c * (now.most_c - now.least_c)
        slope_v, relaxed_v = physics.steepest_slope_v(trusted_v), physics.relaxed_v(trusted_v)
        floor_v, ceiling_v = _reach_v(self.states)
        highest_v = min(
            max(trusted_v + slope_v * now.charged_soc, relaxed_v) + swing_v,
            ceiling_v + physics.most_v_per_c * max(now.most_c, 0.0),
        )
        lowest_v = max(
            min(trusted_v - slope_v * now.discharged_soc, relaxed_v) - swing_v,
            floor_v + physics.most_v_per_c * min(now.least_c, 0.0),
        )
        if lowest_v - margin_v <= level_v <= highest_v + margin_v:
            return True
        soc = self._soc()
        beyond_v = level_v - highest_v if now.rate_c > 0 else lowest_v - level_v
        if 0 < beyond_v <= margin_v + physics.onward_v(trusted_v, now.rate_c, soc):
            return True
        if (1 - soc if level_v > highest_v else soc) < _NEAR_END_SOC:
            return True
        return self._is_towards_belief(level_v, trusted_v, soc) and abs(level_v - trusted_v) > margin_v

    def _is_towards_belief(self, level_v: float, from_v: float, soc: float, slack_v: float = 0.0) -> bool:
        believed_v = self._physics.rest_v(soc) + self._physics.v_per_c * self._now.rate_c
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
        may_be_skew = hold.samples <= _SAMPLES_OF_SKEW and not math.isnan(self._now.trusted_v)
        if may_be_skew and self._is_explained(level_v, step_s, resolution_v):
            return True
        load_v = physics.v_per_c * (self._now.rate_c - hold.before_c)
        curve_v = physics.rest_v(soc) - physics.rest_v(hold.soc)
        expected_v = hold.before_v + load_v + curve_v
        slack_v = min(self._margin_v + abs(load_v) + abs(curve_v), abs(hold.jump_v) / 2)
        if (level_v - expected_v) * hold.jump_v < 0:  # it is back, and past where it was
            slack_v = self._margin_v + abs(load_v) + abs(curve_v)
        return self._is_towards_belief(level_v, expected_v, soc, slack_v)

    def is_behind_switch(self, level_v: float) -> bool:
        """No current, and the voltage of a charger or of a dead bus: the mark of a board that has opened."""
        if self.hold is None or abs(self._now.rate_c) > _UNSEEN_C:
            return False
        return (
            level_v > self._physics.rest_v(0.8) if self.hold.jump_v > 0 else level_v < self._physics.bottom_v
        )
