"""Keeps enough of a replay to plot it, however long the log."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bms_service.estimate import Estimate
from bms_service.lab.logs.log import Floats
from bms_service.lab.replay.player import Outcome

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
        self, outcomes: Sequence[Outcome], reference_soc: Floats | None, board_soc: Floats | None = None
    ) -> None:
        for at, outcome in enumerate(outcomes):
            if outcome.refused or outcome.estimate is None:
                continue
            if not self._seen:
                self._first_s = outcome.time_s
            elif outcome.time_s < self._last_s:  # the clock was set back
                self._first_s += outcome.time_s - self._last_s
            self._last_s = outcome.time_s
            reference = math.nan if reference_soc is None else float(reference_soc[at])
            if self._floor_v:
                self._watch_for_end(outcome.estimate, 100 * reference)
            if self._seen % self._stride == 0:
                self._keep(outcome, reference, math.nan if board_soc is None else float(board_soc[at]))
            self._seen += 1

    def _watch_for_end(self, estimate: Estimate, reference_pct: float) -> None:
        if estimate.soc_pct > self._ended_at_pct + _RECHARGED_PCT:
            self._ended_at_pct = math.nan
        if not math.isnan(self._ended_at_pct) or (estimate.current_a or 0.0) >= 0:
            return
        lowest_v = (estimate.voltage_v or math.nan) / len(estimate.cells.voltage_v)
        lowest_v = np.fmin.reduce(estimate.cells.voltage_v, initial=lowest_v)
        if lowest_v <= self._floor_v + _AT_FLOOR_V or (
            self._reserve_pct and reference_pct <= self._reserve_pct
        ):
            self.ends_s.append(estimate.time - self._first_s)
            self._ended_at_pct = estimate.soc_pct

    def _keep(self, outcome: Outcome, reference_soc: float, board_soc: float) -> None:
        assert outcome.estimate is not None
        point = outcome.estimate.scalars() | {
            "time": outcome.time_s - self._first_s,
            "reference_soc_pct": 100 * reference_soc,
            "board_soc_pct": 100 * board_soc,
            "predicted_voltage_v": outcome.estimate.predicted_voltage_v,
            "series": len(outcome.estimate.cells.voltage_v),
        }
        if forecast := outcome.forecast:
            age_s = outcome.time_s - (forecast.time or 0.0)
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
