"""A battery's charge and capacity over a day, a week and a year, in a fixed space."""

import math
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

SPANS = {"day": (300, 288), "week": (1800, 336), "year": (86_400, 366)}
"""The seconds that one row covers, and the number of rows."""

_VERSION = 1
_ROW = (
    *("slot", "count", "after_gap", "at_s", "soc_pct", "soc_low_pct", "soc_high_pct"),
    *("capacity_ah", "capacity_low_ah", "capacity_high_ah"),
)
_SLOT, _COUNT, _AFTER_GAP, _AT_S, _SOC, _LOW, _HIGH, _CAPACITY = range(8)
_soc_of = itemgetter(*_ROW[_SOC:_CAPACITY])


class History:
    """Its clock is its own, since the wall's may jump. A row has the mean SOC, the lowest and the highest
    end of its interval, and the latest capacity."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._rings = {name: np.zeros((rows, len(_ROW))) for name, (_, rows) in SPANS.items()}
        self._open_rows: dict[str, list[float]] = {}
        """The newest row of each ring, which is quicker to change as a list."""

    def add(self, step_s: float, state: Mapping[str, Any], *, after_gap: bool) -> None:
        """`state` is from `step_s` after the one before."""
        self._now_s += step_s
        soc_pct, low_pct, high_pct = _soc_of(state)
        capacities_ah = [state.get(field) or math.nan for field in _ROW[_CAPACITY:]]
        for name, (row_s, rows) in SPANS.items():
            slot = int(self._now_s // row_s)
            row = self._open_rows.get(name)
            if row is None or row[_SLOT] != slot:
                self._store_open_rows()
                row = self._rings[name][slot % rows].tolist()
                if row[_SLOT] != slot or not row[_COUNT]:
                    row = [slot, 0, after_gap and step_s > row_s, 0.0, 0.0, low_pct, high_pct]
                self._open_rows[name] = row
            count = row[_COUNT] = row[_COUNT] + 1
            row[_AT_S] += (self._now_s - row[_AT_S]) / count
            row[_SOC] += (soc_pct - row[_SOC]) / count
            if low_pct < row[_LOW]:
                row[_LOW] = low_pct
            if high_pct > row[_HIGH]:
                row[_HIGH] = high_pct
            row[_CAPACITY:] = capacities_ah

    def _store_open_rows(self) -> None:
        for name, row in self._open_rows.items():
            ring = self._rings[name]
            ring[int(row[_SLOT]) % len(ring)] = row

    def charge(self, span: str, since_s: float = 0.0) -> list[list[float]]:
        """Oldest first: seconds ago, SOC, low, high, and 1 after a silence. `since_s` ages them all."""
        return self._points(span, since_s, _SOC)

    def capacity(self, since_s: float = 0.0) -> list[list[float]]:
        """The same for the capacity, over the shortest span that holds all of it."""
        oldest_s = max((point[0] for point in self._points("year", since_s, _CAPACITY)), default=0.0)
        # A day's row is dated at its middle, so it may reach back half a day further.
        spans = (name for name, (row_s, rows) in SPANS.items() if oldest_s + 43_200 < row_s * rows)
        return self._points(next(spans, "year"), since_s, _CAPACITY)

    def _points(self, span: str, since_s: float, first: int) -> list[list[float]]:
        self._store_open_rows()
        row_s, rows = SPANS[span]
        ring, now_s = self._rings[span], self._now_s + since_s
        kept = ring[(ring[:, _COUNT] > 0) & (ring[:, _SLOT] > now_s // row_s - rows)]
        kept = kept[kept[:, _SLOT].argsort()]
        columns = (now_s - kept[:, _AT_S], kept[:, first : first + 3], kept[:, _AFTER_GAP])
        points: list[list[float]] = np.column_stack(columns).round(3).tolist()
        return points

    def snapshot(self) -> dict[str, Any]:
        self._store_open_rows()
        rings = {name: ring[ring[:, _COUNT] > 0] for name, ring in self._rings.items()}
        return {"history_version": _VERSION, "now_s": self._now_s, "rows": rings}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if it is damaged or of a later release."""
        fresh = History()
        try:
            if saved["history_version"] != _VERSION:
                raise ValueError(f"it has history version {saved['history_version']}")
            for name, ring in fresh._rings.items():
                rows = saved["rows"][name]
                ring[rows[:, _SLOT].astype(int) % len(ring)] = rows
            self._now_s, self._rings, self._open_rows = float(saved["now_s"]), fresh._rings, {}
        except (LookupError, TypeError) as error:
            raise ValueError(repr(error)) from None
