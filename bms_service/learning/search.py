"""Chooses where a solve starts. A flat curve has many valleys, so several starts compete."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records
from bms_service.learning.frames import of_last_day
from bms_service.learning.kin import KIN
from bms_service.learning.smoother import Guess, Smoother, Solution
from bms_service.learning.swings import most_size
from bms_service.learning.unknowns import AT, NOW, RAMP_SOC
from bms_service.learning.voltage import VoltageModel

_FILTER_JUMP_SOC = 0.04
_ROUNDS, _FAR_ROUNDS, _NEAR_LENIENCY, _FAR_LENIENCY = 8, 14, 2.0, 8.0
_OTHER_WEAR, _FAR_MORE_WEAR, _OTHER_SOC = 0.15, 0.3, 0.2
_SMALL_CELLS_STRETCH = 0.15  # its logarithm
_ALLOWED_FOR_WEAR = 0.15
_USUAL_OF_MOST_SIZE = 0.8
_OTHER_RAMP_SOC, _RAMP_TURNS = 0.07, 4
_OTHER_RESISTANCE = 0.5  # its logarithm
_INCUMBENTS_LEAD = 1.0  # a rival that has all but reached the same valley may seem better by chance
_EVIDENCE_SHARE = 0.3  # real errors repeat, so one valley's lead over another is discounted


class Rivalry(NamedTuple):
    """Variances of SOC among the solutions that lost."""

    last_var: float
    """In the last frame. The filters narrow it along the winner's curve."""
    map_var: float
    """From those that lay all frames elsewhere, on another curve. Only a full charge settles that."""


def carried_on(smoother: Smoother, rows: Records, values: Floats) -> Guess:
    """The last answer, with the frames since then placed by the count."""
    soc, moves = rows["soc"].astype(float), smoother.links.moves(values)
    solved = int(np.count_nonzero(~np.isnan(soc)))
    if not solved:
        soc[0], solved = rows["filter_soc"][0], 1
    soc[solved:] = soc[solved - 1] + np.cumsum(moves[solved - 1 :])
    return Guess(values, soc, np.nan_to_num(rows["was_used"][1:]).astype(float))


def within_swings(smoother: Smoother, rows: Records, counted: Guess) -> Guess:
    """An answer far larger than the swings allow is given up, with the shape that was bent to fit it."""
    gain = counted.values[NOW["size"]] + counted.values[NOW["wear"]]
    most = most_size(smoother.voltage.plain.model, rows)
    if most * np.exp(gain) > _USUAL_OF_MOST_SIZE:
        return counted
    values = smoother.prior.mean.copy()
    values[AT["offset"]], values[AT["wear"]] = counted.values[AT["offset"]], 0.0
    values[AT["size"]] = values[AT["resistance"]] = -np.log(_USUAL_OF_MOST_SIZE * most)
    soc = 1 - (counted.soc.max() - counted.soc) * np.exp(values[NOW["size"]] - gain)
    return Guess(values, soc.clip(0), counted.was_used * (smoother.links.gaps > 0))


def _by_the_filters(smoother: Smoother, rows: Records, counted: Guess) -> Guess | None:
    """The filters try all of SOC after a gap, so where they part from the count, they may know better."""
    is_new = np.isnan(rows["soc"])
    soc = np.where(is_new, rows["filter_soc"], counted.soc)
    if abs(soc - counted.soc).max() < _FILTER_JUMP_SOC:
        return None
    leapt = abs(np.diff(soc) - smoother.links.moves(counted.values)) > _FILTER_JUMP_SOC
    return Guess(counted.values, soc, np.where(is_new[1:], leapt, counted.was_used))


def _more_worn(guess: Guess, wear: float) -> Guess:
    """The same charge from empty in every frame, in a cell that is full sooner."""
    values = guess.values.copy()
    values[AT["wear"]] += wear
    return Guess(values, guess.soc * np.exp(wear), guess.was_used)


def _emptied_sooner(guess: Guess, shortfall: float, by: str) -> Guess:
    """The same charge from full in every frame, in a cell that is smaller by its `wear` or by its `size`."""
    values = guess.values.copy()
    values[AT[by]] += shortfall
    return Guess(values, 1 - (1 - guess.soc) * np.exp(shortfall), guess.was_used)


def _on_a_longer_ramp(guess: Guess) -> Guess:
    """A small cell's lower ramp is longer, and its low discharge branch passes for the bottom knee."""
    values = guess.values.copy()
    values[NOW["stretch"]] += _SMALL_CELLS_STRETCH
    values[AT["departure"]] = 0.0
    return Guess(values, guess.soc * np.exp(_SMALL_CELLS_STRETCH) + _OTHER_RAMP_SOC, guess.was_used)


def _as_kin(voltage: VoltageModel, guess: Guess, kin: Floats) -> Guess:
    """The same voltages on another layered oxide's curve, and so with another capacity."""
    values, knots = guess.values.copy(), voltage.plain.soc
    values[AT["departure"]], values[AT["kin"]] = 0.0, kin
    soc = voltage.read_back(values, np.interp(guess.soc, knots, voltage.tables_v(guess.values)[0]), 0.0)
    growth = np.log((soc.std() + 1e-3) / (guess.soc.std() + 1e-3))
    values[AT["wear"]] += growth
    return Guess(values, soc.mean() + (guess.soc - guess.soc.mean()) * np.exp(growth), guess.was_used)


def _with_other_resistance(rows: Records, solution: Solution, counted: Guess) -> Guess | None:
    """Once it has leapt, the frames under load are outliers or seem to be on a knee, and so do not pull."""
    response = solution.response
    is_telling = of_last_day(rows) & ~response.on_knee
    linear_v, residual_v = response.linear_v[is_telling], response.residual_v[is_telling]
    by_size = abs(linear_v) @ abs(linear_v) + response.sd_v[is_telling] @ response.sd_v[is_telling] + 1e-12
    leap = np.log(max(1 + float(linear_v @ residual_v / by_size), 0.2))
    if abs(leap) < _OTHER_RESISTANCE:
        return None
    values = counted.values.copy()
    values[NOW["resistance"]] += leap
    return replace(counted, values=values)


def _challengers(voltage: VoltageModel, leader: Solution) -> list[Guess]:
    """The same story higher and lower on the curve, and on another make's."""
    best = leader.guess
    guesses = [replace(best, soc=best.soc + sign * _OTHER_SOC) for sign in (1, -1)]
    guesses += [replace(_more_worn(best, sign * _OTHER_WEAR), soc=best.soc) for sign in (1, -1)]
    if voltage.plain.stretches:
        values = best.values.copy()
        values[NOW["stretch"]] += _SMALL_CELLS_STRETCH
        guesses.append(replace(best, values=values))
        if leader.has_been_full:  # with most of the upper plateau gone, the lower one passes for it
            guesses.append(_emptied_sooner(best, _FAR_MORE_WEAR, "wear"))
    if voltage.plain.towards_kin_v.any():
        kinds = np.eye(KIN + 1, KIN)  # the last is the file's own
        nearest = abs(kinds - best.values[AT["kin"]]).sum(axis=1).argmin()
        guesses += [_as_kin(voltage, best, kin) for kin in np.delete(kinds, nearest, axis=0)]
    return [guess for guess in guesses if guess.soc.min() > -0.1 and guess.soc.max() < 1.1]


def _may_be_higher_on_ramp(smoother: Smoother, best: Solution) -> bool:
    is_on_ramp = smoother.voltage.plain.stretches and best.guess.soc.min() < RAMP_SOC
    return bool(is_on_ramp and not best.has_been_full)


def _rivalry(best: Solution, solutions: list[Solution], stretches: bool) -> Rivalry:
    soc, behind = best.guess.soc, np.clip([solution.cost - best.cost for solution in solutions], 0, None)
    weights = np.nan_to_num(np.exp(-_EVIDENCE_SHARE * behind)) / 2
    apart = np.nan_to_num([solution.guess.soc - soc for solution in solutions])
    last_var = float(np.max(weights * apart[:, -1] ** 2))
    if best.has_been_full:
        return Rivalry(last_var, 0.0)
    if stretches:  # a stretch from empty is wear, which the lesson allows for in any case
        centred = soc - soc.mean()
        apart -= np.outer((apart @ centred / (centred @ centred + 1e-9)).clip(0, _ALLOWED_FOR_WEAR), soc)
    return Rivalry(last_var, float(np.max(weights * np.median(apart, axis=1) ** 2)))


def search(smoother: Smoother, rows: Records, counted: Guess, turn: int | None) -> tuple[Solution, Rivalry]:
    """The best solution, and how far its rivals differ.

    Each `turn` brings on one challenger; with None, all of them.
    """
    solutions = [
        smoother.solve(
            counted, _ROUNDS if turn is not None else _FAR_ROUNDS, 1.0 if turn is not None else _FAR_LENIENCY
        )
    ]
    if followed := _by_the_filters(smoother, rows, counted):
        solutions.append(smoother.solve(followed, _FAR_ROUNDS, _NEAR_LENIENCY))
    if (shortfall := smoother.shortfall_at_full(counted)) > _FILTER_JUMP_SOC:
        solutions.append(smoother.solve(_more_worn(counted, shortfall), _FAR_ROUNDS, _NEAR_LENIENCY))
    if (shortfall := smoother.shortfall_at_floor(counted)) > _FILTER_JUMP_SOC:
        guesses = [_emptied_sooner(counted, shortfall, by) for by in ("wear", "size")]
        solutions += [smoother.solve(guess, _FAR_ROUNDS, _NEAR_LENIENCY) for guess in guesses]
    if resisted := _with_other_resistance(rows, solutions[0], counted):
        solutions.append(smoother.solve(resisted, _FAR_ROUNDS, _FAR_LENIENCY / 2))
    leader = min(solutions, key=lambda solution: solution.cost)
    challengers = _challengers(smoother.voltage, leader)
    chosen = challengers if turn is None else challengers[turn % (4 * len(challengers) or 1) :][:1]
    solutions += [smoother.solve(guess, _FAR_ROUNDS, _FAR_LENIENCY / 2) for guess in chosen]
    if (turn or 0) % _RAMP_TURNS == 0 and _may_be_higher_on_ramp(smoother, leader):
        solutions.append(smoother.solve(_on_a_longer_ramp(leader.guess), _FAR_ROUNDS, _NEAR_LENIENCY))
    costs = np.array([solution.cost for solution in solutions])
    best = 0 if costs[0] < np.nanmin(costs) + _INCUMBENTS_LEAD else int(np.nanargmin(costs))
    return solutions[best], _rivalry(solutions[best], solutions, smoother.voltage.plain.stretches)
