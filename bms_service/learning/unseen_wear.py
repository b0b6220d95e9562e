"""Wear that the frames cannot show. The estimate takes a battery for new, so its intervals must lean."""

import math
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.normal import Z_975
from bms_service.learning.plain import Plain
from bms_service.learning.smoother import Solution
from bms_service.learning.unknowns import AT, NOW
from bms_service.learning.voltage import TOP_FOOT_SOC

_PROVEN_CAPACITY_SD = 0.04
# In SOC: cells leave the factory a little large, retire at 80 %, and are only balanced when full.
_UNSEEN_SURPLUS, _UNSEEN_WEAR = 0.06, 0.35
_LARGE_CELLS_AGREE_SOC = 0.025  # on where the middle step is
_MIDDLE_STEP_SOC = (0.55, 0.7)  # its foot and its head, on the plain curve
_FURTHER_WEAR = 0.12  # with the prior's own doubt, this reaches to a battery that is due to retire


class Lean(NamedTuple):
    """SOC's interval is centred `at_empty + wear * SOC` above the estimate, and capacity's `wear` below."""

    covariance: Floats
    wear: float = 0.0
    at_empty: float = 0.0
    keeps_far_end: bool = False
    """The interval grows by as much as it leans."""

    def soc_margin_sd(self, soc: Floats) -> Floats:
        return np.asarray(self.keeps_far_end * abs(self.at_empty + self.wear * soc) / Z_975)

    @property
    def capacity_margin_sd(self) -> float:
        return self.keeps_far_end * abs(self.wear) / Z_975


def _with_deviation(covariance: Floats, weights: Floats, sd: float) -> Floats:
    """Of this sum of the unknowns. The others follow as far as they are tied to it."""
    with_sum = covariance @ weights
    variance = float(weights @ with_sum)
    return np.asarray(covariance + np.outer(with_sum, with_sum) * (sd**2 - variance) / variance**2)


def _room_at_full(solution: Solution) -> float:
    """A finished charge reads full, but on a wide knee a low charging voltage leaves some room."""
    fullest, widening = solution.response.fullest, float(solution.guess.values[NOW["knee"]])
    room = min(widening * (1 - fullest), 1 - TOP_FOOT_SOC) if fullest and widening > 0 else 0.0
    return max(room, 0.0)


def _on_a_plateau(solution: Solution, covariance: Floats, by_gain: Floats) -> Lean:
    """Until a charge ends, nothing shows how much of LFP's upper plateau wear, imbalance or the make took.

    All three can only put SOC higher, and together only so far that its highest yet was still short of full.
    """
    if by_gain @ covariance @ by_gain < _PROVEN_CAPACITY_SD**2:
        return Lean(covariance)
    covariance = _with_deviation(covariance, by_gain, (_UNSEEN_WEAR + _UNSEEN_SURPLUS) / 2 / Z_975)
    highest_soc = max(float(solution.guess.soc.max()), 0.5)
    by_highest = solution.last_by_values + (highest_soc - solution.guess.soc[-1]) * by_gain
    below = math.hypot(_UNSEEN_SURPLUS * highest_soc, _LARGE_CELLS_AGREE_SOC)
    above = 2 * Z_975 * math.sqrt(by_highest @ covariance @ by_highest) - below
    above = min(above, max(TOP_FOOT_SOC - highest_soc, below))
    covariance = _with_deviation(covariance, by_highest, (above + below) / 2 / Z_975)
    return Lean(covariance, (above - below) / 2 / highest_soc)


def _held_back(solution: Solution, covariance: Floats, by_gain: Floats, wear: float) -> Lean:
    """By the error that so much more wear would leave, since the prior holds the answer back."""
    missed = wear * solution.covariance @ solution.prior_precision[:, AT["wear"]].sum(axis=1)
    by_empty = solution.last_by_values - solution.guess.soc[-1] * by_gain
    return Lean(covariance, float(by_gain @ missed) / 2, float(by_empty @ missed) / 2, keeps_far_end=True)


def _from_full(solution: Solution, covariance: Floats, by_gain: Floats) -> Lean:
    """LFP's wear stays hidden until a discharge has reached the step that ends the upper plateau."""
    hidden = float(np.interp(solution.response.position.min(), _MIDDLE_STEP_SOC, (0, 1)))
    lean = _held_back(solution, covariance, by_gain, hidden * _FURTHER_WEAR)
    return lean._replace(at_empty=lean.at_empty - _room_at_full(solution) / 2)


def allow_for_wear(plain: Plain, solution: Solution, covariance: Floats, by_gain: Floats) -> Lean:
    """`by_gain` sums the unknowns to the logarithm of rated over true capacity."""
    if not plain.model.file.noise.capacity_sd_pct:
        return Lean(covariance)
    if not plain.stretches:  # wear steepens a sloping curve as another make would
        return _held_back(solution, covariance, by_gain, _FURTHER_WEAR)
    return (_from_full if solution.has_been_full else _on_a_plateau)(solution, covariance, by_gain)
