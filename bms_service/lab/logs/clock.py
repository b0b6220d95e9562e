"""Makes one rising time of a clock that restarts, wraps, stalls or steps back."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.lab.logs.body import Block
from bms_service.lab.logs.date_formats import LEAP_YEAR_S
from bms_service.lab.logs.log import Log
from bms_service.lab.logs.quantities import typical
from bms_service.lab.logs.time_column import TimeColumn
from bms_service.lab.logs.times import DAY_S

_MOST_ROWS_IN_A_TICK = 1000
_LOOK_AHEAD = 5  # a clock that stays behind for this many more rows has been set back


class Unroller:
    """Reads a time column block by block, adding what each restart or midnight took away."""

    def __init__(self, time: TimeColumn) -> None:
        self._time = time
        self._offset_s = 0.0
        self._before_s = math.nan
        self._before_step: tuple[str, ...] | None = None

    def read(self, block: Block) -> Floats:
        time_s = self._time.read(block)
        known = np.flatnonzero(np.isfinite(time_s))
        if not len(known) or (self._time.restarts_with is None and not self._time.wraps_at_s):
            return time_s
        now_s = time_s[known]
        before_s = np.concatenate([[self._before_s], now_s[:-1]])
        if period_s := self._time.wraps_at_s:
            wraps = (before_s <= period_s) & (before_s - now_s > 0.75 * period_s)
            lost_s = np.where(wraps, period_s, 0.0)
        else:
            restarts = (now_s < before_s) | self._new_steps(block, known.tolist())
            lost_s = np.where(restarts, np.nan_to_num(before_s), 0.0)
        offsets_s = self._offset_s + np.cumsum(lost_s)
        self._offset_s, self._before_s = offsets_s[-1], now_s[-1]
        time_s[known] += offsets_s
        return time_s

    def _new_steps(self, block: Block, rows: list[int]) -> list[bool]:
        columns = [block[column] for column in self._time.restarts_with or ()]
        steps = [tuple(column[row] for column in columns) for row in rows]
        changes = [a != b for a, b in zip([self._before_step, *steps], steps, strict=False)]
        self._before_step = steps[-1]
        return changes


def without_unseen_leap_days(chunks: Iterable[Log], leap_day_s: float) -> Iterator[Log]:
    """For dates that were read as if every year were a leap year. It is one only if a row is on that day."""
    first_year, leap_years = math.nan, np.zeros(0)
    for chunk in chunks:
        years, since_s = np.divmod(chunk.time_s - leap_day_s, LEAP_YEAR_S)  # years start on the leap day
        known = years[np.isfinite(years)]
        if math.isnan(first_year) and len(known):
            first_year = known[0]
        leap_years = np.union1d(leap_years, years[(since_s < DAY_S) & (years > first_year)])
        unseen = years - first_year - np.searchsorted(leap_years, years, "right")
        yield replace(chunk, time_s=chunk.time_s - DAY_S * unseen)


def _spread_rows(rows: Log, stamp_s: float) -> Log:
    starts = np.flatnonzero(np.diff(rows.time_s, prepend=np.nan) != 0)
    counts = np.diff(starts, append=len(rows))
    shares = (np.arange(len(rows)) - starts.repeat(counts)) / counts.repeat(counts)
    return replace(rows, time_s=rows.time_s + stamp_s * shares)


def spread(chunks: Iterable[Log], stamp_s: float) -> Iterator[Log]:
    """Rows that come faster than their clock ticks are laid evenly over the tick."""
    held = None
    for chunk in chunks:
        rows = Log.join([held, chunk]) if held else chunk
        earlier = np.flatnonzero(rows.time_s != rows.time_s[-1])
        count = min(int(earlier[-1]) + 1, len(rows)) if len(earlier) else 0
        count = count if len(rows) - count < _MOST_ROWS_IN_A_TICK else len(rows)
        held = rows[count:]
        if count:
            yield _spread_rows(rows[:count], stamp_s)
    if held:
        yield _spread_rows(held, stamp_s)


class _Straightener:
    def __init__(self, tally: Counter[str]) -> None:
        self._tally = tally
        self._last_s = -math.inf
        self._shift_s = 0.0

    def take(self, rows: Log, count: int) -> Log:
        """Those of the first `count` rows whose time can be believed. The rest are there to look ahead."""
        steps_s = np.diff(rows.time_s, prepend=self._last_s)
        taken = rows[:count]
        if (steps_s > 0).all():
            self._last_s = taken.time_s[-1]
            return replace(taken, time_s=taken.time_s + self._shift_s)
        usual_s = typical(steps_s[steps_s > 0])
        times_s, shifts_s = rows.time_s.tolist(), np.full(count, np.nan)
        interrupted = np.zeros(count, bool) if taken.interrupted is None else taken.interrupted.copy()
        for at, now_s in enumerate(times_s[:count]):
            verdict = self._judge(now_s, times_s[at + 1 : at + 1 + _LOOK_AHEAD])
            if verdict:
                self._tally[verdict] += 1
            if verdict == "set back":
                self._shift_s += self._last_s + usual_s - now_s
                interrupted[at] = True
            if verdict in (None, "set back"):
                self._last_s, shifts_s[at] = now_s, self._shift_s
        return replace(taken, time_s=taken.time_s + shifts_s, interrupted=interrupted)[np.isfinite(shifts_s)]

    def _judge(self, now_s: float, ahead_s: list[float]) -> str | None:
        if now_s == self._last_s:
            return "repeated"
        if now_s > self._last_s:
            is_spike = len(ahead_s) >= 2 and all(self._last_s < later_s < now_s for later_s in ahead_s)
            return "stray" if is_spike else None
        stays = len(ahead_s) == _LOOK_AHEAD and all(now_s <= later_s <= self._last_s for later_s in ahead_s)
        return "set back" if stays and ahead_s[-1] > now_s else "stray"


def rising(chunks: Iterable[Log], tally: Counter[str]) -> Iterator[Log]:
    """Only the rows with a current and a time that rises. `tally` counts the others by cause."""
    straightener, held = _Straightener(tally), None
    for chunk in chunks:
        complete = np.isfinite(chunk.time_s) & np.isfinite(chunk.current_a)
        tally["incomplete"] += int((~complete).sum())
        rows = chunk[complete] if held is None else Log.join([held, chunk[complete]])
        count = max(len(rows) - _LOOK_AHEAD, 0)
        held = rows[count:]
        if count and len(taken := straightener.take(rows, count)):
            yield taken
    if held and len(taken := straightener.take(held, len(held))):
        yield taken
