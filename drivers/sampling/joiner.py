"""Joins values that arrive apart into about one sample a second. Pure: the caller brings the clock.

Every reading of the current counts towards the sample's mean. A voltage goes with that mean only if the
current was about the same when the voltage was measured; otherwise the sample goes without it.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from statistics import fmean

from drivers.sample import Sample
from drivers.sampling.pace import SLOWEST_PACE_S, Pace

_INTERVAL_S = 1.0
_SHORTEST_INTERVAL_S = 0.02
# The next three are shares of the interval.
_EARLIEST = 0.9  # so that a source at 1 Hz with some jitter gets a sample for each reading
_WAIT = 0.3  # for the rest of a burst, after its current
_TOGETHER = 0.5  # values that arrive this close were measured together
# A slow source reads its values one after another, in rounds. The next two are shares of its pace.
_ROUND = 0.4
_OLDEST = 1.5
_LONGEST_ROUND_S = 10.0
_KEPT_ROUNDS = 3

_SAME_CURRENT_SHARE = 0.05  # of the recent peak, which stands in for the pack's size
_SAME_CURRENT_A = 0.11  # one step on the coarsest wires
_PEAK_MEMORY_S = 3600.0
_SLOW_VALUE_AGE_S = SLOWEST_PACE_S  # temperatures and the board's SOC hardly depend on the current
_KEPT_CURRENTS = 2048
_KEPT_VOLTAGES = 128
_PACK = -1

_Timed = tuple[float, float]


class Joiner:
    """Feed it values as they arrive, None for one that the source marks invalid; call `take` at `due_s`.

    With `on_change`, silence means that a value still stands, for `max_age_s` at most. Otherwise each
    reading is used once. With no `max_age_s`, it follows the current's pace, and is `least_age_s` or more.
    `speed` is for a simulated source that runs faster than the clock.
    """

    def __init__(
        self,
        series: int,
        *,
        max_age_s: float | None = None,
        least_age_s: float = 10.0,
        on_change: bool = False,
        speed: float = 1.0,
    ) -> None:
        self._series = series
        self.max_age_s = max_age_s or least_age_s
        self._least_age_s = None if max_age_s else least_age_s
        self._pace = Pace()
        self._on_change = on_change
        self._interval_s = max(_INTERVAL_S / speed, _SHORTEST_INTERVAL_S)
        self._currents: deque[_Timed] = deque(maxlen=_KEPT_CURRENTS)
        self._peak_a = 0.0
        self._voltages: dict[int, deque[_Timed]] = {}
        self._cell_seen_s = -math.inf
        self._temperatures: dict[int, _Timed] = {}
        self._board_soc: _Timed | None = None
        self._taken_s = -math.inf
        self._holding = False
        self._together_s = _TOGETHER * self._interval_s
        self._lags_s: dict[int, float] = {}  # of each voltage's first reading after the latest current
        self._trails_s = deque([0.0], maxlen=_KEPT_ROUNDS)  # how long the latest rounds took
        # The readings of the current since the last sample:
        self._count = 0
        self._first_s = 0.0
        self._charge_as = 0.0
        self._span_s = 0.0

    def current(self, now_s: float, current_a: float | None) -> None:
        self._holding = current_a is not None and self._on_change
        if current_a is None:
            return
        before_s, before_a = self._currents[-1] if self._currents else (-math.inf, 0.0)
        if now_s - before_s <= self.max_age_s:
            # A periodic reading has flowed since the one before; a change flows from now on.
            span_s = now_s - (max(before_s, self._taken_s) if self._on_change else before_s)
            self._charge_as += span_s * (before_a if self._on_change else current_a)
            self._span_s += span_s
        if self._currents:
            self._learn_pace(now_s - before_s)
        lasting_a = min(abs(current_a), abs(before_a))  # one wild reading sets no peak
        self._peak_a = max(lasting_a, self._peak_a * math.exp((before_s - now_s) / _PEAK_MEMORY_S))
        self._currents.append((now_s, current_a))
        if not self._count:
            self._first_s = now_s
        self._count += 1

    def cell(self, now_s: float, index: int, voltage_v: float | None) -> None:
        """`index` counts from 0. Cells beyond the series are ignored."""
        if 0 <= index < self._series:
            self._note_voltage(now_s, index, voltage_v)
            if voltage_v is not None:
                self._cell_seen_s = now_s

    def voltage(self, now_s: float, voltage_v: float | None) -> None:
        """The whole pack's."""
        self._note_voltage(now_s, _PACK, voltage_v)

    def temperature(self, now_s: float, index: int, temperature_c: float | None) -> None:
        if temperature_c is None:
            self._temperatures.pop(index, None)
        else:
            self._temperatures[index] = now_s, temperature_c

    def board_soc(self, now_s: float, soc_pct: float | None) -> None:
        self._board_soc = None if soc_pct is None else (now_s, soc_pct)

    @property
    def due_s(self) -> float | None:
        """When the next sample is due. None until more current arrives."""
        next_s = self._taken_s + self._interval_s
        if self._count:
            earliest_s = next_s if self._count > 1 else self._taken_s + _EARLIEST * self._interval_s
            return max(earliest_s, self._first_s + _WAIT * self._interval_s + self._trail_s)
        if self._holding and next_s - self._currents[-1][0] <= self.max_age_s:
            return next_s
        return None

    def take(self, now_s: float) -> Sample | None:
        """The next sample, if one is due."""
        due_s = self.due_s
        if due_s is None or now_s < due_s:
            return None
        if now_s - self._currents[-1][0] > self.max_age_s + self._interval_s:  # the caller was held up
            self._start_window(now_s)
            return None
        current_a = self._mean_current_a(now_s)
        currents = list(self._currents)
        paired = {key: self._paired_v(key, now_s, currents, current_a) for key in self._voltages}
        self._start_window(now_s)
        slow_since_s = now_s - max(_SLOW_VALUE_AGE_S, self.max_age_s)
        has_cells = self._cell_seen_s >= slow_since_s
        soc = self._board_soc
        return Sample(
            current_a=current_a + 0.0,  # never -0.0
            cell_voltages_v=[paired.get(index) for index in range(self._series)] if has_cells else None,
            voltage_v=paired.get(_PACK),
            temperatures_c=[c for _, (at_s, c) in sorted(self._temperatures.items()) if at_s >= slow_since_s],
            board_soc_pct=soc[1] if soc and soc[0] >= slow_since_s else None,
        )

    @property
    def _has_rounds(self) -> bool:
        return self._together_s > _TOGETHER * self._interval_s

    @property
    def _trail_s(self) -> float:
        return max(self._trails_s) if self._has_rounds else 0.0

    def _learn_pace(self, interval_s: float) -> None:
        self._pace.note(interval_s)
        pace_s = self._pace.usual_s if self._pace.usual_s <= SLOWEST_PACE_S else 0.0
        if self._least_age_s:
            self.max_age_s = max(self._least_age_s, _OLDEST * pace_s)
        round_s = 0.0 if self._on_change else min(_ROUND * pace_s, _LONGEST_ROUND_S, self.max_age_s)
        self._together_s = max(round_s, _TOGETHER * self._interval_s)
        if self._has_rounds:
            self._trails_s.append(
                max((lag_s for lag_s in self._lags_s.values() if lag_s <= round_s), default=0.0)
            )
        self._lags_s.clear()

    def _note_voltage(self, now_s: float, key: int, voltage_v: float | None) -> None:
        if self._currents:
            self._lags_s.setdefault(key, now_s - self._currents[-1][0])
        if voltage_v is None:
            self._voltages.pop(key, None)
        elif self._on_change or key not in self._voltages:
            self._voltages[key] = deque([(now_s, voltage_v)], maxlen=_KEPT_VOLTAGES)
        else:
            self._voltages[key].append((now_s, voltage_v))

    def _start_window(self, now_s: float) -> None:
        self._taken_s = now_s
        self._count, self._charge_as, self._span_s = 0, 0.0, 0.0
        if not self._on_change:
            self._voltages.clear()

    def _mean_current_a(self, now_s: float) -> float:
        last_s, last_a = self._currents[-1]
        # A lone change is dated back to the last sample, under a second ago, so that it fits its voltages.
        if self._count <= 1 or self._span_s <= 0:
            return last_a
        held_s = now_s - last_s if self._holding else 0.0
        return (self._charge_as + held_s * last_a) / (self._span_s + held_s)

    def _paired_v(self, key: int, now_s: float, currents: list[_Timed], mean_a: float) -> float | None:
        tolerance_a = max(_SAME_CURRENT_SHARE * max(self._peak_a, abs(mean_a)), _SAME_CURRENT_A)
        readings: Iterable[_Timed] = self._voltages[key]
        if self._has_rounds and self._count == 1:  # any others are of the round before
            readings = [min(readings, key=lambda reading: abs(reading[0] - self._first_s))]
        pairs = [
            (voltage_v, current_a)
            for at_s, voltage_v in readings
            if now_s - at_s <= self.max_age_s + _WAIT * self._interval_s
            and (current_a := self._current_at(at_s, currents, tolerance_a)) is not None
        ]
        # Voltage is nearly linear in current, so a mean of voltages fits the mean of their currents.
        if pairs and abs(fmean(current_a for _, current_a in pairs) - mean_a) > tolerance_a:
            pairs = [pair for pair in pairs if abs(pair[1] - mean_a) <= tolerance_a]
        return sum(voltage_v for voltage_v, _ in pairs) / len(pairs) if pairs else None

    def _current_at(self, at_s: float, currents: list[_Timed], tolerance_a: float) -> float | None:
        """What flowed when a voltage was measured, if that is known."""
        place = bisect_left(currents, (at_s, -math.inf))
        around = currents[max(place - 1, 0) : place + 1]
        nearest_s, nearest_a = min(around, key=lambda reading: abs(reading[0] - at_s))
        if abs(nearest_s - at_s) <= self._together_s:
            return nearest_a
        steady = len(around) == 2 and abs(around[0][1] - around[1][1]) <= tolerance_a
        return around[0][1] if place and (steady or self._on_change) else None
