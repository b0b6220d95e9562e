"""What is reported of a cell's mixture: its mean, and its own quantiles."""

import math

from bms_service.filters.circuit import between, clip, find_piece, share_of_piece
from bms_service.filters.compiled import Record, Records, kernel
from bms_service.filters.normal import Z_975, cumulative_and_density
from bms_service.filters.state import CHARGE_GAIN, OFFSET, OHMIC, SOC

_TAIL = 0.025
_CLOSE_ENOUGH_SOC = 1e-4  # a Newton step this small leaves an error far smaller


@kernel
def soc_quantile(
    components: Records, count: int, doubt: float, share: float, guess: float, map_var: float
) -> float:
    """Within 0 to 1, by Newton's method held inside a bracket.

    `doubt` is spread evenly over that range, and `map_var` widens every component.
    """
    low, high = -2 * _CLOSE_ENOUGH_SOC, 1 + 2 * _CLOSE_ENOUGH_SOC
    soc = clip(guess, 0.0, 1.0)
    for _ in range(60):
        excess, slope = doubt * soc - share, doubt
        for index in range(count):
            component = components[index]
            per_sd = 1 / math.sqrt(component.covariance[SOC, SOC] + map_var)
            below, density = cumulative_and_density((soc - component.mean[SOC]) * per_sd)
            excess += (1 - doubt) * component.weight * below
            slope += (1 - doubt) * component.weight * density * per_sd
        if (excess > 0 and soc == 0) or (excess < 0 and soc == 1):
            break
        low, high = (low, soc) if excess > 0 else (soc, high)
        newton = clip(soc - excess / max(slope, 1e-12), 0.0, 1.0)
        if abs(newton - soc) < _CLOSE_ENOUGH_SOC and abs(excess) < 1e-3:
            return newton
        soc = newton if low < newton < high else clip(0.5 * (low + high), 0.0, 1.0)
    return soc


@kernel
def summarise(cell: Record, components: Records, model: Record, work: Record) -> None:
    soc = cell.charge_gain = cell.offset_c = cell.ohmic = 0.0
    for index in range(cell.count):
        weight, mean = components[index].weight, components[index].mean
        soc += weight * mean[SOC]
        cell.charge_gain += weight * mean[CHARGE_GAIN]
        cell.offset_c += weight * mean[OFFSET]
        cell.ohmic += weight * mean[OHMIC]
    if cell.doubt == 1:
        soc = 0.5
    moved = clip(soc + cell.easing_soc, 0.0, 1.0) - cell.soc
    cell.soc = clip(soc + cell.easing_soc, 0.0, 1.0)
    piece = find_piece(model, cell.soc)
    share = clip(share_of_piece(model, piece, cell.soc), 0.0, 1.0)
    map_var = between(model.map_sd, piece, share) ** 2
    lift = model.unseen_wear * cell.soc
    if cell.count == 1 and cell.doubt == 0:
        half_width = Z_975 * math.sqrt(components[0].covariance[SOC, SOC] + map_var)
        low, high = soc - half_width, soc + half_width
    else:
        low = soc_quantile(components, cell.count, cell.doubt, _TAIL, cell.soc_low + moved - lift, map_var)
        guess = cell.soc_high + moved - lift
        high = soc_quantile(components, cell.count, cell.doubt, 1 - _TAIL, guess, map_var)
    # A light, distant component can pull the mean past a quantile.
    cell.soc_low, cell.soc_high = clip(low + lift, 0.0, cell.soc), clip(high + lift, cell.soc, 1.0)
    cell.resistance_ohm = cell.ohmic * between(work.terminal.series_ohm, piece, share)
