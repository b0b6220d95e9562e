"""Splits a table's rows into sweeps."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from bms_service.cells.curves import Floats

FEWEST_FREQUENCIES = 6
Rows = list[int]
Label = tuple[str, str, float | None]


def labelled_rows(
    cells: list[str], sweeps: list[str], soc_pct: Floats, frequency_hz: Floats
) -> list[tuple[Label, Rows]]:
    """The rows of each cell, sweep name and SOC. An SOC that drifts or has gaps labels nothing."""
    named: dict[tuple[str, str], dict[float | None, Rows]] = defaultdict(lambda: defaultdict(list))
    for row, names in enumerate(zip(_filled_down(cells), _filled_down(sweeps), strict=True)):
        if frequency_hz[row] > 0:  # BioLogic writes the rows between sweeps with a frequency of 0
            named[names][None if np.isnan(soc_pct[row]) else float(soc_pct[row])].append(row)
    groups: list[tuple[Label, Rows]] = []
    for names, by_soc in named.items():
        parts = list(by_soc.values())
        if len(parts) == 1 or _shared_range(parts, frequency_hz) > 0:
            groups += [((*names, soc), rows) for soc, rows in by_soc.items()]
        else:
            groups.append(((*names, None), sorted(row for rows in parts for row in rows)))
    return sorted(groups, key=lambda group: group[1][0])


def sweeps_in(rows: Rows, frequency_hz: Floats) -> list[Rows]:
    passes = list(_passes(rows, frequency_hz))
    # Passes over different ranges are the parts of one sweep.
    return passes if _shared_range(passes, frequency_hz) > 0.5 else list(_rounds(rows, frequency_hz))


def _filled_down(names: list[str]) -> Iterator[str]:
    return accumulate(names, lambda above, name: name or above)


def _shared_range(parts: list[Rows], frequency_hz: Floats) -> float:
    """The share of the decades that every part covers, or 0 if a part is too short for a sweep."""
    if any(len(set(frequency_hz[rows])) < FEWEST_FREQUENCIES for rows in parts):
        return 0.0
    lows, highs = np.log([(frequency_hz[rows].min(), frequency_hz[rows].max()) for rows in parts]).T
    return float((highs.min() - lows.max()) / (highs.max() - lows.min()))


def _passes(rows: Rows, frequency_hz: Floats) -> Iterator[Rows]:
    """Each run of rising or falling frequencies. A turning point that was measured once serves both."""
    steps = np.sign(np.diff(np.log(frequency_hz[rows])).round(2)).tolist()  # measured frequencies jitter
    start, direction = 0, 0
    for at, step in enumerate(steps):
        if step * direction >= 0:
            direction = direction or step
        elif steps[at + 1 : at + 2] == [step]:
            yield rows[start : at + 1 if steps[at - 1] else at]
            start, direction = at, step
        else:
            yield rows[start : at + 1]
            start, direction = at + 1, 0
    yield rows[start:]


def _rounds(rows: Rows, frequency_hz: Floats) -> Iterator[Rows]:
    """A new sweep starts where the first frequency comes round again, unless as a closing check."""
    start = 0
    for at in range(1, len(rows) - 1):
        if at - start >= FEWEST_FREQUENCIES and frequency_hz[rows[at]] == frequency_hz[rows[start]]:
            yield rows[start:at]
            start = at
    yield rows[start:]
