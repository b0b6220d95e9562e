"""What is reported of a cell's mixture: its mean, and its own quantiles."""

import math
from typing import NamedTuple

from bms_service.filters.circuit import between, clip, find_piece, share_of_piece
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled
from bms_service.filters.normal import Z_975, cumulative_and_density
from bms_service.filters.state import CHARGE_GAIN, CURVE_ERROR, OFFSET, OHMIC, SOC, SOC_ERROR

_TAIL = 0.025
_LONG_TAIL_SDS = 2.0  # wear, a small cell's curve or a weak acid goes further than the normal error allows
_CLOSE_ENOUGH_SOC = 1e-4  # a Newton step this small leaves an error far smaller


class _Search(NamedTuple):
    """For one quantile: the best guess so far, and the bracket that holds it."""

    soc: float
    low: float
    high: float
    is_done: bool


@inlined
def _improved(search: _Search, excess: float, slope: float) -> _Search:
    soc, low, high, is_done = search
    if is_done or (excess > 0 and soc == 0) or (excess < 0 and soc == 1):
        return _Search(soc, low, high, True)
    low, high = (low, soc) if excess > 0 else (soc, high)
    newton = clip(soc - excess / max(slope, 1e-12), 0.0, 1.0)
    is_done = abs(newton - soc) < _CLOSE_ENOUGH_SOC and abs(excess) < 1e-3
    soc = newton if is_done or low < newton < high else clip(0.5 * (low + high), 0.0, 1.0)
    return _Search(soc, low, high, is_done)


@kernel
def soc_interval(
    components: Records, count: int, doubt: float, low_guess: float, high_guess: float, map_var: float
) -> tuple[float, float]:
    """Within 0 to 1, by Newton's method held inside a bracket, for both ends at once.

    `doubt` is spread evenly over that range, and `map_var` widens every component.
    """
    keep_loops_rolled()
    least, most = -2 * _CLOSE_ENOUGH_SOC, 1 + 2 * _CLOSE_ENOUGH_SOC
    low = _Search(clip(low_guess, 0.0, 1.0), least, most, False)
    high = _Search(clip(high_guess, 0.0, 1.0), least, most, False)
    for _ in range(60):
        low_excess, high_excess = doubt * low.soc - _TAIL, doubt * high.soc - (1 - _TAIL)
        low_slope = high_slope = doubt
        for index in range(count):
            component = components[index]
            weight, mean = (1 - doubt) * component.weight, component.mean[SOC]
            per_sd = 1 / math.sqrt(component.covariance[SOC, SOC] + map_var)
            below, density = cumulative_and_density((low.soc - mean) * per_sd)
            low_excess, low_slope = low_excess + weight * below, low_slope + weight * per_sd * density
            below, density = cumulative_and_density((high.soc - mean) * per_sd)
            high_excess, high_slope = high_excess + weight * below, high_slope + weight * per_sd * density
        low, high = _improved(low, low_excess, low_slope), _improved(high, high_excess, high_slope)
        if low.is_done and high.is_done:
            break
    return low.soc, high.soc


@inlined
def _long_tail(components: Records, count: int, model: Record) -> float:
    """As far as SOC was read off a curve of unknown stretch or level, and so not after a full charge."""
    by_curve = 0.0
    for index in range(count if model.stretch_sd > 0 or model.is_any_acid else 0):
        with_soc = components[index].covariance[SOC]
        with_errors = with_soc[SOC_ERROR] + model.is_any_acid * with_soc[CURVE_ERROR]
        by_curve += components[index].weight * max(-with_errors, 0.0)
    return _LONG_TAIL_SDS * by_curve


@kernel
def summarise(cell: Record, components: Records, model: Record, work: Record) -> None:
    keep_loops_rolled()
    soc = charge_gain = offset_c = ohmic = 0.0
    for index in range(cell.count):
        weight, mean = components[index].weight, components[index].mean
        soc += weight * mean[SOC]
        charge_gain += weight * mean[CHARGE_GAIN]
        offset_c += weight * mean[OFFSET]
        ohmic += weight * mean[OHMIC]
    cell.charge_gain, cell.offset_c, cell.ohmic = charge_gain, offset_c, ohmic
    if cell.doubt == 1:
        soc = 0.5
    moved = clip(soc + cell.easing_soc, 0.0, 1.0) - cell.soc
    cell.soc = clip(soc + cell.easing_soc, 0.0, 1.0)
    piece = find_piece(model, cell.soc)
    share = clip(share_of_piece(model, piece, cell.soc), 0.0, 1.0)
    map_var = between(model.map_sd, piece, share) ** 2
    lift = model.unseen_at_empty + model.unseen_wear * cell.soc
    high_lift = lift + _long_tail(components, cell.count, model)
    if cell.count == 1 and cell.doubt == 0:
        half_width = Z_975 * math.sqrt(components[0].covariance[SOC, SOC] + map_var)
        low, high = soc - half_width, soc + half_width
    else:
        low, high = cell.soc_low + moved - lift, cell.soc_high + moved - high_lift
        low, high = soc_interval(components, cell.count, cell.doubt, low, high, map_var)
    # A light, distant component can pull the mean past a quantile.
    cell.soc_low, cell.soc_high = clip(low + lift, 0.0, cell.soc), clip(high + high_lift, cell.soc, 1.0)
    cell.resistance_ohm = cell.ohmic * between(work.terminal.series_ohm, piece, share)
