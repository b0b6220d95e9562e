"""Whether each cell's voltage has moved with the others', as cells that carry one current must."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records, exact_kernel, kernel
from bms_service.safety.physics import Physics
from bms_service.safety.string_check import LONG_PATIENCE_S, PATIENCE_S

_MARGIN = 0.012  # of the nominal voltage
_STANDING_PAIR = 0.05  # the same, for a lead that was loose before the first sample
_SKEW_S = 10.0  # cells may be read one after another
_BODY_RESPONSE, _KNEE_RESPONSE = 5.0, 15.0  # how many times further than the others a poor cell may move
_PAIR_MISMATCH = 0.3
_FORGET_AFTER_S = 60.0
_SUSPECT_FOR_S, _SUSPECTS_ROOM = 300.0, 0.2  # a bad contact comes and goes


_FIELDS = ("margin_v", "noise_v", "recent_move_v", "recent_step_c", "moved_soc", "clock_s", "rate_c")
_STATE = np.dtype([(name, "f8") for name in _FIELDS])


@dataclass(slots=True)
class Stray:
    jump_v: float
    partner: int | None  # the neighbour that moved the other way
    carried_v: float = 0.0  # how far the others have moved since
    waited_s: float = 0.0


@kernel
def follow_if_together(voltages_v: Floats, expected_v: Floats, margin_v: float) -> tuple[float, float, float]:
    """The spread of the cells' moves, their mean, and the mean voltage. The spread is NaN if one is."""
    least_v, most_v, moved_v, total_v = math.inf, -math.inf, 0.0, 0.0
    for cell in range(len(voltages_v)):
        move_v = voltages_v[cell] - expected_v[cell]
        if math.isnan(move_v):
            return math.nan, math.nan, math.nan
        least_v, most_v = min(least_v, move_v), max(most_v, move_v)
        moved_v, total_v = moved_v + move_v, total_v + voltages_v[cell]
    if most_v - least_v < margin_v:
        for cell in range(len(voltages_v)):
            expected_v[cell] = voltages_v[cell]
    return most_v - least_v, moved_v / len(voltages_v), total_v / len(voltages_v)


@exact_kernel
def count(states: Records, step_s: float, rate_c: float) -> None:
    state = states[0]
    state.recent_step_c = max(abs(rate_c - state.rate_c), state.recent_step_c * _SKEW_S / (_SKEW_S + step_s))
    state.clock_s, state.rate_c = state.clock_s + step_s, rate_c
    state.moved_soc += rate_c * step_s / 3600


@exact_kernel
def note_move(states: Records, spread_v: float, move_v: float, step_s: float) -> None:
    state = states[0]
    if 0 < spread_v < 2 * state.margin_v:
        state.noise_v += 0.05 * (spread_v - state.noise_v)
    if abs(move_v) > 0:
        state.recent_move_v = abs(move_v) + state.recent_move_v * _SKEW_S / (2 * _SKEW_S + step_s)
        state.moved_soc = 0.0


def middle(values: Floats) -> float:
    """The median of those that are not NaN, or NaN. numpy's own takes ten times as long."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2 if len(known) else math.nan


class PeerCheck:
    def __init__(
        self, physics: Physics, series: int, soc: Callable[[], float], give_in: Callable[[int], None]
    ) -> None:
        self._physics, self._soc, self._give_in = physics, soc, give_in
        self._margin_v = _MARGIN * physics.nominal_v
        self.expected_v = np.full(series, math.nan)  # the last believed, carried along with the others
        self._missing_s = np.zeros(series)
        self.is_any_missing = False
        self.states = np.zeros(1, _STATE)
        self.states["margin_v"] = self._margin_v
        self._suspect_until_s = np.zeros(series)
        self.strays: dict[int, Stray] = {}

    def forget(self) -> None:
        """After a gap, any voltage may be true, but for those that were already in doubt."""
        if not self.strays:
            self.expected_v[:] = math.nan

    def level_v(self, voltages_v: Floats, spread_v: float, step_s: float, resolution_v: float) -> float:
        """The mean cell's voltage, with `strays` and missing cells where they should be; NaN with none."""
        move_v, level_v = self._judge_each(voltages_v, step_s, resolution_v)
        note_move(self.states, spread_v, move_v, step_s)
        return level_v

    def _judge_each(self, voltages_v: Floats, step_s: float, resolution_v: float) -> tuple[float, float]:
        expected_v, is_missing = self.expected_v, np.isnan(voltages_v)
        self._missing_s = np.where(is_missing, self._missing_s + step_s, 0.0)
        self.is_any_missing = bool(is_missing.any())
        moves_v = voltages_v - expected_v
        doubted = list(self.strays)
        moves_v[doubted] = math.nan
        known_v = moves_v[~np.isnan(moves_v)]
        # Between two halves that disagree, the one that stayed is believed.
        common_v = middle(known_v if len(known_v) % 2 else np.append(known_v, 0.0))
        margin_v = self._margin_v + resolution_v + self.states[0]["noise_v"]
        if len(known_v):
            self._find_strays(moves_v - common_v, common_v, margin_v)
        elif not doubted:
            self._find_standing_pair(voltages_v)
        expected_v += common_v
        for cell in doubted:
            self._review(cell, float(voltages_v[cell] - expected_v[cell]), common_v, step_s)
        if self.strays:
            self._pardon_those_in_line(voltages_v)

        is_believed, is_forgotten = ~is_missing, self._missing_s > _FORGET_AFTER_S
        is_believed[list(self.strays)] = is_forgotten[list(self.strays)] = False
        expected_v[is_believed], expected_v[is_forgotten] = voltages_v[is_believed], math.nan
        return common_v, float(expected_v[~np.isnan(expected_v)].mean()) if is_believed.any() else math.nan

    def _find_strays(self, apart_v: Floats, common_v: float, margin_v: float) -> None:
        sizes_v = np.nan_to_num(abs(apart_v))
        for cell in np.flatnonzero(sizes_v > margin_v).tolist():
            if cell in self.strays:
                continue
            jump_v, partner = float(apart_v[cell]), _partner(apart_v, cell)
            is_lone_pair = partner is not None and _dwarfs_the_rest(sizes_v, cell, partner)
            if is_lone_pair or abs(jump_v) > margin_v + self._room_v(cell, jump_v, common_v):
                self.strays[cell] = Stray(jump_v, partner)
                if partner is not None:
                    self.strays[partner] = Stray(float(apart_v[partner]), cell)

    def _room_v(self, cell: int, jump_v: float, common_v: float) -> float:
        """How far a sound cell could have parted from the others, in the direction that this one has."""
        physics, state, was_v = self._physics, self.states[0], float(self.expected_v[cell])
        relaxing_v = physics.relaxed_v(was_v) - was_v
        # The first cells to be read answer a step of current before the median one does.
        answer_v = physics.most_v_per_c * state["recent_step_c"]
        room_v: float = max(state["recent_move_v"], answer_v) + abs(common_v)
        if jump_v * common_v > 0:
            room_v += (_KNEE_RESPONSE if relaxing_v else _BODY_RESPONSE) * abs(common_v)
        if jump_v * state["moved_soc"] > 0:
            room_v += physics.steepest_slope_v(was_v) * abs(state["moved_soc"])
        if jump_v * state["rate_c"] > 0:
            room_v += physics.onward_v(was_v, state["rate_c"], self._soc())
        if jump_v * relaxing_v > 0:
            room_v += abs(relaxing_v)
        return room_v * (_SUSPECTS_ROOM if state["clock_s"] < self._suspect_until_s[cell] else 1.0)

    def _find_standing_pair(self, voltages_v: Floats) -> None:
        usual_v = middle(voltages_v)
        apart_v = voltages_v - usual_v
        sizes_v = np.nan_to_num(abs(apart_v))
        cell = int(sizes_v.argmax())
        partner = (
            _partner(apart_v, cell) if sizes_v[cell] > _STANDING_PAIR * self._physics.nominal_v else None
        )
        if partner is not None and _dwarfs_the_rest(sizes_v, cell, partner):
            for one, other in ((cell, partner), (partner, cell)):
                self.strays[one], self.expected_v[one] = Stray(float(apart_v[one]), other), usual_v

    def _pardon_those_in_line(self, voltages_v: Floats) -> None:
        """A jump that lands among the others is the end of a fault whose start was missed."""
        usual_v = middle(np.delete(voltages_v, list(self.strays)))
        for cell, stray in list(self.strays.items()):
            self._suspect_until_s[cell] = self.states[0]["clock_s"] + _SUSPECT_FOR_S
            if abs(voltages_v[cell] - usual_v) < min(self._margin_v, abs(stray.jump_v) / 2):
                del self.strays[cell]

    def _review(self, cell: int, apart_v: float, common_v: float, step_s: float) -> None:
        stray = self.strays[cell]
        stray.carried_v += common_v
        stray.waited_s += step_s
        slack_v = self._margin_v + abs(stray.carried_v)
        if apart_v * stray.jump_v > 0:
            slack_v = min(slack_v, abs(stray.jump_v) / 2)
        is_paired = stray.partner in self.strays
        if abs(apart_v) < slack_v:
            del self.strays[cell]
        elif stray.waited_s >= (LONG_PATIENCE_S if is_paired else PATIENCE_S):
            del self.strays[cell]
            self._give_in(cell)


def _partner(apart_v: Floats, cell: int) -> int | None:
    """Two neighbours share a lead, so a bad one gives to one cell what it takes from the other."""
    for other in (cell - 1, cell + 1):
        if 0 <= other < len(apart_v) and abs(apart_v[cell] + apart_v[other]) < _PAIR_MISMATCH * abs(
            apart_v[cell]
        ):
            return other
    return None


def _dwarfs_the_rest(sizes_v: Floats, cell: int, partner: int) -> bool:
    rest_v = np.delete(sizes_v, [cell, partner])
    return len(rest_v) > 1 and bool(rest_v.max() < _PAIR_MISMATCH * sizes_v[cell])
