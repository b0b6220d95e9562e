"""The exact posterior of one component on each piece of the curve that it can reach."""

import math
from typing import NamedTuple

import numpy as np

from bms_service.cells.schema import MAX_KNOTS
from bms_service.filters.circuit import between, clip, share_of_piece
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled, overwrite
from bms_service.filters.lanes import LANES, largest, places_from
from bms_service.filters.normal import ROOT_TWO_PI, mills_ratio
from bms_service.filters.observation import View, knot_voltage_v

_REACH_SD = 4.0  # the outermost piece within reach runs on for ever, so nothing is cut off
_BULK_SD = math.sqrt(3)  # the outer points of the three-point Gauss-Hermite rule
_FAR = 1e6
_NEGLIGIBLE = 1e-9
_ONES_THEN_ZEROS = np.repeat([1.0, 0.0], MAX_KNOTS)  # to blank out what lies past the last knot


class Reach(NamedTuple):
    first: int
    last: int


class Line(NamedTuple):
    """The curve as a straight line across one component."""

    innovation_v: float
    slope_v: float
    bend_v: float  # the furthest that the curve strays from it, weighted by the component's density there


class Likelihood(NamedTuple):
    """It is scale * exp(-misfit / 2), where the misfit is a squared distance in deviations."""

    scale: float
    misfit: float


@inlined
def lay_out_misses(component: Record, model: Record, work: Record, view: View, voltage_v: float) -> Reach:
    """At each knot within reach, the voltage that would be left unexplained if the cell stood there."""
    reach = _REACH_SD * math.sqrt(view.position_var)
    first = last = view.piece
    while first > 0 and model.soc[first] > view.position - reach:
        first -= 1
    while last < model.knots - 2 and model.soc[last + 1] < view.position + reach:
        last += 1
    for knot in range(first & -LANES, last + 2, LANES):
        knots = places_from(knot)
        linear_v = view.offset_v + view.coupling_v * (model.soc[knots] - view.position)
        work.miss_v[knots] = voltage_v - linear_v - knot_voltage_v(component, model, work, knots)
    return Reach(first, last)


@inlined
def straighten(model: Record, work: Record, view: View, reach: Reach, voltage_v: float) -> Line:
    half_width = _BULK_SD * math.sqrt(view.position_var)
    start, end = view.position - half_width, view.position + half_width
    below = above = view.piece
    while below > reach.first and model.soc[below] > start:
        below -= 1
    while above < reach.last and model.soc[above + 1] < end:
        above += 1
    start_v = between(work.miss_v, below, share_of_piece(model, below, start))
    end_v = between(work.miss_v, above, share_of_piece(model, above, end))
    slope_v = (start_v - end_v) / (2 * half_width)
    innovation_v = (start_v + 4 * (voltage_v - view.predicted_v) + end_v) / 6

    bend_v, per_reach_squared = 0.0, 1 / (_REACH_SD**2 * view.position_var)
    for knot in range(reach.first & -LANES, reach.last + 2, LANES):
        knots, is_knot = places_from(knot), _ONES_THEN_ZEROS[places_from(MAX_KNOTS - model.knots + knot)]
        shift = model.soc[knots] - view.position
        nearness = max(is_knot - shift * shift * per_reach_squared, 0.0)
        nearness = nearness * nearness  # and squared again, it is close to the root of the density
        stray_v = nearness * nearness * (work.miss_v[knots] - innovation_v + slope_v * shift)
        bend_v = max(bend_v, largest(max(stray_v, 0.0 - stray_v)))
    return Line(innovation_v, slope_v, bend_v)


@inlined
def straight_posterior(part: Record, view: View, line: Line, white_var: float) -> Likelihood:
    """Where the bend is lost in the noise, the pieces' posteriors add up to a Kalman filter's."""
    noise_var = view.linear_var + white_var
    precision = 1 / (line.slope_v**2 * view.position_var + noise_var)
    shift = line.slope_v * view.position_var * line.innovation_v * precision
    _fill(part, 1.0, shift, view.position_var * noise_var * precision, line.innovation_v, line.slope_v)
    return Likelihood(math.sqrt(precision), line.innovation_v**2 * precision)


@inlined
def _fill(
    part: Record, weight: float, shift: float, shift_var: float, innovation_v: float, slope_v: float
) -> None:
    part.weight, part.shift, part.shift_var = weight, shift, shift_var
    part.residual_v = innovation_v - slope_v * shift
    part.residual_var = slope_v**2 * shift_var
    part.cross = -slope_v * shift_var


@inlined
def _truncate(low: float, high: float) -> tuple[float, float, float, float]:
    """A unit normal held between low and high: its mean, its variance, and its mass as (m, x).

    The mass is m * exp(-x / 2), which keeps far tails from vanishing.
    """
    nearest = clip(0.0, low, high)
    at_low = math.exp(0.5 * (nearest**2 - low**2)) if low > -_FAR else 0.0
    at_high = math.exp(0.5 * (nearest**2 - high**2)) if high < _FAR else 0.0
    beyond_low = at_low * mills_ratio(abs(low)) if at_low > 0 else 0.0
    beyond_high = at_high * mills_ratio(abs(high)) if at_high > 0 else 0.0
    mass = ROOT_TWO_PI - beyond_low - beyond_high if low < 0 < high else abs(beyond_low - beyond_high)
    mass = max(mass, 1e-300)
    mean = clip((at_low - at_high) / mass, low, high)
    variance = 1 + (low * at_low - high * at_high) / mass - mean**2
    return mean, clip(variance, 1e-12, min(1.0, (high - low) ** 2 / 4)), mass / ROOT_TWO_PI, nearest**2


@kernel
def slice_posterior(
    slices: Records, model: Record, work: Record, view: View, reach: Reach, white_var: float
) -> tuple[int, Likelihood]:
    """Fill `slices`, with weights that sum to one. Returns their count too."""
    keep_loops_rolled()
    noise_var = view.linear_var + white_var
    count = reach.last - reach.first + 1
    least_exponent = math.inf
    for index in range(count):
        piece, part = reach.first + index, slices[index]
        start, end = model.soc[piece] - view.position, model.soc[piece + 1] - view.position
        slope = (work.miss_v[piece] - work.miss_v[piece + 1]) / (end - start)
        innovation_v = work.miss_v[piece] + slope * start
        precision = 1 / (slope**2 * view.position_var + noise_var)
        centre = slope * view.position_var * innovation_v * precision
        sd = math.sqrt(view.position_var * noise_var * precision)
        low = (start - centre) / sd if piece > reach.first else -_FAR
        high = (end - centre) / sd if piece < reach.last else _FAR
        mean, variance, mass, exponent = _truncate(low, high)
        _fill(part, mass * sd, centre + sd * mean, sd**2 * variance, innovation_v, slope)
        work.exponent[index] = exponent + innovation_v**2 * precision
        least_exponent = min(least_exponent, work.exponent[index])

    total = 0.0
    for index in range(count):
        if work.exponent[index] > least_exponent:
            slices[index].weight *= math.exp(0.5 * (least_exponent - work.exponent[index]))
        total += slices[index].weight
    kept = 0
    for index in range(count):
        if slices[index].weight >= _NEGLIGIBLE * total:
            slices[index].weight /= total
            overwrite(slices[kept], slices[index])
            kept += 1
    return kept, Likelihood(total / math.sqrt(view.position_var * noise_var), least_exponent)


@inlined
def absorb(part: Record, other: Record) -> None:
    """Merge two slices, keeping weight, mean and covariance."""
    weight = part.weight + other.weight
    theirs = other.weight / weight
    ours = 1 - theirs
    shift, residual_v = other.shift - part.shift, other.residual_v - part.residual_v
    part.shift_var = ours * part.shift_var + theirs * (other.shift_var + ours * shift**2)
    part.residual_var = ours * part.residual_var + theirs * (other.residual_var + ours * residual_v**2)
    part.cross = ours * part.cross + theirs * (other.cross + ours * shift * residual_v)
    part.shift += theirs * shift
    part.residual_v += theirs * residual_v
    part.weight = weight


@inlined
def _weighted_log_determinant(part: Record, view: View, white_var: float) -> float:
    """Siblings differ in two directions only, so this is their whole log determinant but for a constant."""
    gain = view.linear_var / (view.linear_var + white_var)
    unexplained = max(part.shift_var * part.residual_var - part.cross**2, 0.0)
    weighted: float = part.weight * math.log(part.shift_var * white_var + gain * unexplained)
    return weighted


@kernel
def merge_to_two(slices: Records, count: int, view: View, white_var: float) -> None:
    """Merge the neighbours with the least Runnalls' cost until two slices are left."""
    keep_loops_rolled()
    trial = slices[len(slices) - 1]
    while count > 2:
        cheapest, least_cost = 0, math.inf
        for index in range(count - 1):
            overwrite(slices[len(slices) - 1], slices[index])
            absorb(trial, slices[index + 1])
            cost = (
                _weighted_log_determinant(trial, view, white_var)
                - _weighted_log_determinant(slices[index], view, white_var)
                - _weighted_log_determinant(slices[index + 1], view, white_var)
            )
            if cost < least_cost:
                cheapest, least_cost = index, cost
        absorb(slices[cheapest], slices[cheapest + 1])
        count -= 1
        for index in range(cheapest + 1, count):
            overwrite(slices[index], slices[index + 1])
