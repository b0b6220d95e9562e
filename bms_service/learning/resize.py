"""Notices that a battery has joined or left those in parallel behind one sensor.

Capacity and resistance then change together, by the same ratio. Wear, cold or a loose link does not do that.
"""

from dataclasses import replace

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.learning.frames import Frames
from bms_service.learning.knowledge import Knowledge
from bms_service.learning.plain import Plain
from bms_service.learning.sitting import prior_for, smoother_for
from bms_service.learning.smoother import Guess, Solution
from bms_service.learning.unknowns import AT, COUNT, NOW

_RECENT_H, _NEARLY_A_DAY_H, _FEWEST_FRAMES = 54.0, 22.0, 16
_ROUNDS, _LENIENCY = 10, 4.0
# These are logarithms of ratios.
_ANY_SIZE_SD, _HINT, _TRIED = 0.5, 0.2, 0.6
_LEAST_CHANGE, _MOST_APART = 0.27, 0.35


def _without_drift(values: Floats) -> Floats:
    steady = values.copy()
    for name in ("wear", "resistance", "offset"):
        steady[AT[name]] = values[NOW[name]]
    return steady


def _solve_alone(plain: Plain, recent: Frames, known: Knowledge, before: Guess) -> Solution:
    prior = prior_for(plain, recent, replace(known, held=np.zeros(COUNT)))
    prior.mean = before.values
    prior.doubt_size(_ANY_SIZE_SD)
    smoother = smoother_for(plain, recent, known, prior)
    first = smoother.solve(before, _ROUNDS, _LENIENCY)
    stiffer = first.guess.values[NOW["resistance"]] - before.values[NOW["resistance"]]
    if abs(stiffer) < _HINT:
        return first
    values = before.values.copy()
    for name in ("size", "resistance"):
        values[AT[name]] += np.sign(stiffer) * _TRIED
    second = smoother.solve(replace(before, values=values), _ROUNDS, _LENIENCY)
    return second if second.cost < first.cost else first


def _change(before: Floats, after: Floats) -> float:
    """In size, if the resistance bears it out, and otherwise 0."""
    change = after - before
    smaller, stiffer = float(change[NOW["size"]] + change[NOW["wear"]]), float(change[NOW["resistance"]])
    return smaller * (
        min(abs(smaller), abs(stiffer)) > _LEAST_CHANGE and abs(smaller - stiffer) < _MOST_APART
    )


def _started_again(
    recent: Frames, known: Knowledge, before: Floats, after: Guess
) -> tuple[Frames, Knowledge]:
    rows = recent.rows.copy()
    rows["soc"] = np.where(np.isnan(rows["soc"]), np.nan, after.soc)
    return Frames(rows, recent.differences), replace(
        Knowledge.none(len(known.leads)),
        studies=1,
        values=after.values,
        used_share=known.used_share,
        earlier=np.tile(after.values, (len(known.earlier), 1)),
        earlier_h=float(rows["hours"][-1]),
        past_wear=float(before[NOW["wear"]]),
        resized=float(before[NOW["size"]]) + _change(before, after.values),
        resized_h=float(rows["hours"][0]),
    )


def look_for_resize(plain: Plain, frames: Frames, known: Knowledge, guess: Guess) -> tuple[Frames, Knowledge]:
    """Once a day. If two looks in a row find a change, all from before it is forgotten."""
    hours, before, change = frames.rows["hours"], _without_drift(known.earlier[0]), 0.0
    if hours[-1] < known.earlier_h + _NEARLY_A_DAY_H:
        return frames, known
    start = int(np.searchsorted(hours, hours[-1] - _RECENT_H))
    recent = frames[start:]
    if before.any() and len(recent) >= _FEWEST_FRAMES and recent.show_use:
        after = _solve_alone(
            plain, recent, known, Guess(before, guess.soc[start:], guess.was_used[start:])
        ).guess
        change = _change(before, after.values)
        if change * known.suspected > 0:
            return _started_again(recent, known, before, after)
    earlier = np.vstack((known.earlier[1:], guess.values))
    return frames, replace(known, earlier=earlier, earlier_h=float(hours[-1]), suspected=change)
