"""Fits every cell, and looks again at one that fits badly: it may have been swapped, or charged by hand.

A plateau has no slope that leads to a cell's place on it, so all leads are tried, and other
resistances, as a link may have come loose. If one fits clearly better since some frame, what the cell did
before that is forgotten.
"""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.learning.differences import LEAD, RESISTANCE, SIZE, WEAR, Comparison, Differences
from bms_service.learning.frames import Frames, of_last_day
from bms_service.learning.smoother import Smoother, Solution

_CELLS_AT_ONCE, _ROUNDS = 16, 6
_LEADS = np.linspace(-0.6, 0.6, 41)
_EXCESS_RESISTANCES = np.array([0.0, 0.5, 1.0, 2.0, 4.0, 8.0])
_POOR_COST = 1.5
_UPSET_COST, _RIVAL_COST = 12.0, 2.0  # in the logarithm of the evidence


def _best_since(gains: Floats) -> tuple[Floats, Floats]:
    """For each row of gains, the first frame of the best run to the end, and what that gains."""
    totals = gains[:, ::-1].cumsum(axis=1)[:, ::-1] - _UPSET_COST
    totals[:, 0] += _UPSET_COST - _RIVAL_COST
    return totals.argmax(axis=1), totals.max(axis=1)


def _upset(comparison: Comparison, values: Floats, differences_v: Floats) -> tuple[Floats, int] | None:
    """Of one cell, as a single row: other values, and the frame from which they hold."""
    costs, trials = comparison.costs(values, differences_v), values.repeat(len(_LEADS), axis=0)
    trials[:, LEAD], trials[:, SIZE], trials[:, WEAR] = _LEADS[:, None], 0.0, 0.0
    resisting = values.repeat(len(_EXCESS_RESISTANCES), axis=0)
    resisting[:, RESISTANCE] = _EXCESS_RESISTANCES[:, None]
    trials = np.vstack((trials, resisting))
    firsts, gains = _best_since(costs - comparison.costs(trials, differences_v))
    best = int((gains - comparison.prior.costs(trials)).argmax())
    since_v = np.where(np.arange(costs.size) < firsts[best], np.nan, differences_v)
    rival = comparison.fit(trials[[best]], since_v, _ROUNDS).values
    (first,), (gain,) = _best_since(costs - comparison.costs(rival, differences_v))
    gain -= comparison.prior.costs(rival)[0] - (first == 0) * comparison.prior.costs(values)[0]
    return (rival[0], int(first)) if gain > 0 else None


def _joined(parts: list[Differences]) -> Differences:
    return Differences(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def compare_cells(
    smoother: Smoother, solution: Solution, frames: Frames, values: Floats
) -> tuple[Differences, Frames]:
    """From `values`, the last answer. Also gives the frames that still hold."""
    comparison = Comparison(smoother, solution)
    if not frames.differences.any():  # only the pack's voltage is known
        one = comparison.fit(values[:1], frames.differences_v(slice(1)).T, _ROUNDS if len(values) == 1 else 1)
        return _joined([one] * len(values)), frames
    parts, is_late = [], of_last_day(frames.rows)
    for first_cell in range(0, len(values), _CELLS_AT_ONCE):
        cells = slice(first_cell, first_cell + _CELLS_AT_ONCE)
        differences_v = frames.differences_v(cells).T
        part = comparison.fit(values[cells], differences_v, _ROUNDS)
        is_poor = part.misfits @ is_late > _POOR_COST * (comparison.looks @ is_late)
        upsets = {
            int(index): upset
            for index in np.flatnonzero(is_poor)
            if (upset := _upset(comparison, part.values[[index]], differences_v[[index]]))
        }
        for index, (rival, first) in upsets.items():
            part.values[index] = rival
            frames = frames.without_cell_before(first_cell + index, first)
        parts.append(comparison.fit(part.values, frames.differences_v(cells).T, _ROUNDS) if upsets else part)
    return _joined(parts), frames
