"""Guesses what the columns of unnamed CSV lines hold. Only `bms probe` guesses, and it says so."""

import contextlib
import csv
from itertools import pairwise
from statistics import fmean, mode

from drivers.codecs.line import csv_number, split_row
from drivers.sources.line import SKIPPED_COLUMN

_MIN_ROWS = 3
_CELL_V = (2.0, 4.5)
_MILLISECOND_STEP = 10  # three lines came within seconds, so a step this large is not in seconds


def _numeric_columns(heard: bytes) -> list[tuple[float, ...]]:
    rows = []
    for text in heard.decode("ascii", "replace").splitlines()[1:-1]:  # the outer two may be cut
        with contextlib.suppress(ValueError, csv.Error):
            row = [csv_number(field) for field in split_row(text)]
            if len(row) >= 2:
                rows.append([value or 0.0 for value in row])
    width = mode(map(len, rows)) if rows else 0
    rows = [row for row in rows if len(row) == width]
    return list(zip(*rows, strict=True)) if len(rows) >= _MIN_ROWS else []


def guess_columns(heard: bytes) -> list[str] | None:
    """Assumes the usual order: perhaps the time, then the current, then the voltages."""
    columns = _numeric_columns(heard)
    names = []
    if len(columns) > 2 and all(0 <= before < after for before, after in pairwise(columns[0])):
        times = columns.pop(0)
        names.append("time_ms" if times[1] - times[0] >= _MILLISECOND_STEP else "time_s")
    if not columns:
        return None
    means = [fmean(column) for column in columns[1:]]
    is_milli = max(means) > 1000
    unit, steps_per_v = ("mv", 1000) if is_milli else ("v", 1)
    names.append("current_ma" if is_milli and all(map(float.is_integer, columns[0])) else "current_a")
    cell_count = 0
    for mean in means:
        is_cell = _CELL_V[0] <= mean / steps_per_v <= _CELL_V[1]
        cell_count += is_cell
        names.append(f"cell{cell_count}_{unit}" if is_cell else SKIPPED_COLUMN)
    if not cell_count:
        if means[0] / steps_per_v < 1:
            return None
        names[-len(means)] = f"voltage_{unit}"
    return names
