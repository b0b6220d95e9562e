"""Joins series that each have their own times into the rows of one table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.series import MAX_READINGS, Series
from bms_service.lab.tables.table import Row, Table

_BLOCK_FIELDS = 50_000
_LONGEST_SILENCE_S = 3600.0
_PACES_HELD = 5
_NEIGHBOURS = 5
_FINEST_FILL_S = 1.0
_LEAST_SHARE_OF_REPEATS = 0.02


class Readings(NamedTuple):
    time_s: Floats
    values: Floats

    @classmethod
    def of(cls, series: Series) -> "Readings":
        """In order. Where exports overlap, a time is taken once."""
        time_s, first = np.unique(np.concatenate(series.times_s), return_index=True)
        return cls(time_s, np.concatenate(series.values)[first])

    def pace_s(self, quantile: float) -> float:
        return float(np.quantile(np.diff(self.time_s), quantile)) if len(self.time_s) > 1 else np.inf


def _polls(leading: Sequence[Readings]) -> Floats:
    """A board's readings arrive one after another. Each such burst makes one row, at its last reading."""
    time_s = np.unique(np.concatenate([readings.time_s for readings in leading]))
    reach_s = min(*(readings.pace_s(0.25) for readings in leading), 20.0) / 2
    following, at, lasts = np.searchsorted(time_s, time_s + reach_s, side="right"), 0, []
    while at < len(time_s):
        at = following[at]
        lasts.append(at - 1)
    return np.asarray(time_s[lasts])


def _filled(time_s: Floats) -> Floats:
    """Where only changes are logged, silence means that nothing changed: rows go on at the pace nearby."""
    steps_s = np.diff(time_s)
    if not len(steps_s):
        return time_s
    nearby_s = sliding_window_view(np.pad(steps_s, _NEIGHBOURS, mode="reflect"), 2 * _NEIGHBOURS + 1)
    pace_s = np.concatenate(
        [np.median(part, axis=1) for part in np.array_split(nearby_s, len(steps_s) // 10**5 + 1)]
    )
    pace_s = np.maximum(pace_s, _FINEST_FILL_S)
    is_outage = steps_s > np.maximum(_LONGEST_SILENCE_S, _PACES_HELD * pace_s)
    counts = np.where(is_outage, 1, np.maximum((steps_s / pace_s).round(), 1)).astype(int)
    if counts.sum() > MAX_READINGS:
        raise InputError(f"its readings would make over {MAX_READINGS:,} rows; export a shorter time")
    return np.asarray(np.interp(np.arange(counts.sum() + 1), np.cumsum([0, *counts]), time_s))


def _logs_only_changes(everything: Sequence[Readings]) -> bool:
    repeats = sum(np.count_nonzero(np.diff(readings.values) == 0) for readings in everything)
    return bool(repeats < _LEAST_SHARE_OF_REPEATS * sum(len(readings.values) for readings in everything))


class JoinedTable(Table):
    """Each row has every series' latest value. Rows follow the `leading` series, and need a current."""

    def __init__(self, series: Mapping[str, Series], leading: Sequence[str], currents: Sequence[str]) -> None:
        self._readings = readings = {name: Readings.of(each) for name, each in series.items()}
        self.names = ["time", *series, "interrupted"]
        self.units = ["s", *(each.unit.symbol if each.unit else "" for each in series.values()), ""]
        only_changes = _logs_only_changes(list(readings.values()))
        self._held_s = {
            name: np.inf if only_changes else _PACES_HELD * each.pace_s(0.9)
            for name, each in readings.items()
        }
        time_s = _polls([readings[name] for name in leading])
        time_s = _filled(time_s) if only_changes else time_s
        known = np.any([np.isfinite(self._at(name, time_s)) for name in currents], axis=0)
        self._time_s, self._interrupted = time_s[known], np.append(False, ~known[:-1])[known]

    def _at(self, name: str, time_s: Floats) -> Floats:
        readings = self._readings[name]
        latest = np.searchsorted(readings.time_s, time_s, side="right") - 1
        is_fresh = (latest >= 0) & (time_s - readings.time_s[latest] <= self._held_s[name])
        return np.where(is_fresh, readings.values[latest], np.nan)

    def blocks(self) -> Iterator[list[Row]]:
        yield [self.names]
        count = _BLOCK_FIELDS // len(self.names) + 1
        for start in range(0, len(self._time_s), count):
            rows = slice(start, start + count)
            time_s = self._time_s[rows]
            values = np.column_stack(
                [time_s, *(self._at(name, time_s) for name in self._readings), self._interrupted[rows]]
            )
            self.progress = (start + len(time_s)) / len(self._time_s)
            yield [[repr(value) if value == value else "" for value in row] for row in values.tolist()]
