"""Keeps enough of a replay to plot it, however long the log."""

import math
from typing import Any

import numpy as np

from bms_service.bookkeeping.figures import NAMES
from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Record
from bms_service.lab.replay.player import Played
from bms_service.prediction.forecast import Forecast

_AT_FLOOR_V = 0.005
_RECHARGED_PCT = 10


class Trace:
    """Every row at first. When full, it drops every second point and takes half as many from then on."""

    def __init__(self, most_points: int = 10_000, floor_v: float = 0.0, reserve_pct: float = 0.0) -> None:
        self._most_points = most_points
        self._points: list[dict[str, Any]] = []
        self._floor_v, self._reserve_pct = floor_v, reserve_pct
        self._ended_at_pct = math.nan
        self.ends_s: list[float] = []
        """When each discharge reached the voltage floor or the reserve."""
        self._stride, self._seen = 1, 0
        self._first_s = self._last_s = math.nan

    def add(
        self, played: Played, reference_soc: Floats | None, board_soc: Floats | None = None, series: int = 1
    ) -> None:
        for at, (row, refusal) in enumerate(zip(played.figures, played.refusals, strict=True)):
            if refusal:
                continue
            time_s = float(row["time"])
            if not self._seen:
                self._first_s = time_s
            elif time_s < self._last_s:  # the clock was set back
                self._first_s += time_s - self._last_s
            self._last_s = time_s
            reference_pct = math.nan if reference_soc is None else 100 * float(reference_soc[at])
            if self._floor_v:
                self._watch_for_end(row, reference_pct, series)
            if self._seen % self._stride == 0:
                board_pct = math.nan if board_soc is None else 100 * float(board_soc[at])
                others = {"reference_soc_pct": reference_pct, "board_soc_pct": board_pct, "series": series}
                self._keep(dict(zip(NAMES, row.item(), strict=True)) | others, played.forecasts[at])
            self._seen += 1

    def _watch_for_end(self, row: Record, reference_pct: float, series: int) -> None:
        if row["soc_pct"] > self._ended_at_pct + _RECHARGED_PCT:
            self._ended_at_pct = math.nan
        if not math.isnan(self._ended_at_pct) or row["current_a"] >= 0:
            return
        mean_v = row["voltage_v"] / series
        lowest_v = mean_v if row["average_cell"] else np.fmin(row["lowest_cell_v"], mean_v)
        if lowest_v <= self._floor_v + _AT_FLOOR_V or (
            self._reserve_pct and reference_pct <= self._reserve_pct
        ):
            self.ends_s.append(self._last_s - self._first_s)
            self._ended_at_pct = row["soc_pct"]

    def _keep(self, point: dict[str, Any], forecast: Forecast | None) -> None:
        point["time"] -= self._first_s
        if forecast:
            age_s = self._last_s - (forecast.time or 0.0)
            quantiles_s = {f"eod_{percent}_s": s for percent, s in (forecast.eod_quantiles_s or {}).items()}
            ends_s = {
                name: getattr(forecast, name) for name in ("eod_s", "eod_low_s", "eod_high_s")
            } | quantiles_s
            point |= {name: max(left_s - age_s, 0) for name, left_s in ends_s.items() if left_s is not None}
        self._points.append(point)
        if len(self._points) > self._most_points:
            self._points, self._stride = self._points[::2], 2 * self._stride

    def __getitem__(self, name: str) -> Floats:
        """NaN where unknown. `time` counts from the first row."""
        return np.array([point.get(name) for point in self._points], dtype=float)
