"""Cuts logs into unbroken runs, and finds where each one's SOC is known."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_service.cells.curves import Floats
from bms_service.cells.model import ROOM_TEMPERATURE_C
from bms_service.lab.fit.chemistry import Chemistry
from bms_service.lab.logs import Log

_SHORTEST_GAP_S = 150.0
_FEWEST_ROWS = 20
_WIDEST_SPREAD = 0.3  # a reading further from the median is a fault


@dataclass(frozen=True)
class Run:
    log_name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    reference_soc: Floats | None
    highest_v: Floats
    lowest_v: Floats
    """A pack is full when its highest cell is, and empty when its lowest is."""
    removed_offset_a: float | None = None

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Run":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        columns: dict[str, Any] = {
            k: value[rows] for k, value in values.items() if isinstance(value, np.ndarray)
        }
        return replace(self, **columns)

    @cached_property
    def step_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @cached_property
    def charge_ah(self) -> Floats:
        return np.cumsum(self.current_a * self.step_s) / 3600


def _filled(values: Floats | None, time_s: Floats) -> Floats | None:
    if values is None or np.isnan(values).all():
        return None
    known = ~np.isnan(values)
    return np.asarray(np.interp(time_s, time_s[known], values[known]))


def split_at_gaps(name: str, log: Log) -> list[Run]:
    """Of a log with several cells, the median cell is fitted."""
    cells_v = np.where(log.cell_voltages_v > 0, log.cell_voltages_v, np.nan)  # a board that is off logs 0
    seen = ~np.isnan(cells_v).all(axis=1)
    voltage_v = np.full(len(log), np.nan)
    voltage_v[seen] = np.nanmedian(cells_v[seen], axis=1)
    temperature_c = _filled(log.temperature_c, log.time_s)
    if temperature_c is None:
        temperature_c = np.full(len(log), ROOM_TEMPERATURE_C)
    plausible_v = np.where(
        abs(cells_v / voltage_v[:, None] - 1) < _WIDEST_SPREAD, cells_v, voltage_v[:, None]
    )
    reference_soc, extremes_v = (
        _filled(log.reference_soc, log.time_s),
        (plausible_v.max(1), plausible_v.min(1)),
    )
    whole = Run(name, log.time_s, log.current_a, voltage_v, temperature_c, reference_soc, *extremes_v)
    steps_s = whole.step_s
    neighbours_s = np.maximum(np.roll(steps_s, 1), np.roll(steps_s, -1))
    unseen = steps_s > np.maximum(_SHORTEST_GAP_S, 5 * neighbours_s)
    gaps = np.flatnonzero(unseen if log.interrupted is None else unseen | log.interrupted)
    runs = [whole[start:end] for start, end in pairwise([0, *gaps, len(steps_s)])]
    return [run for run in runs if np.isfinite(run.voltage_v).sum() >= _FEWEST_ROWS]


def full_rows(run: Run, chemistry: Chemistry, capacity_ah: float) -> list[int]:
    """The row with the most charge in each stay at the top of the curve."""
    at_top = (run.highest_v > chemistry.full_above_v) & (run.current_a < chemistry.taper_c * capacity_ah)
    rows = np.flatnonzero(at_top)
    if not len(rows):
        return []
    moved_ah = np.cumsum(abs(run.current_a) * run.step_s) / 3600
    stays = np.split(rows, 1 + np.flatnonzero(np.diff(moved_ah[rows]) > 0.3 * capacity_ah))
    return [int(stay[run.charge_ah[stay].argmax()]) for stay in stays]


def split_at_full(run: Run, chemistry: Chemistry, capacity_ah: float) -> list[Run]:
    """A long recording drifts, so each full charge after the first starts a run of its own."""
    last = len(run.time_s) - _FEWEST_ROWS
    cuts = [row for row in full_rows(run, chemistry, capacity_ah)[1:] if _FEWEST_ROWS < row < last]
    return [run[start:end] for start, end in pairwise([0, *cuts, len(run.time_s)])]


def full_to_empty_ah(runs: list[Run], chemistry: Chemistry) -> float | None:
    """The most charge that any run moved between a full cell and an empty one."""
    spans_ah = []
    for run in runs:
        span_ah = float(np.ptp(run.charge_ah))
        empty = np.flatnonzero(run.lowest_v < chemistry.empty_below_v)
        for full in full_rows(run, chemistry, span_ah) if len(empty) else []:
            near = empty[np.argsort(abs(empty - full))]
            first_stay = near[abs(run.time_s[near] - run.time_s[near[0]]) < 86_400]
            spans_ah.append(float(run.charge_ah[full] - run.charge_ah[first_stay].min()))
    return max(spans_ah, default=0.0) or None
