"""The numbers of an estimate that follow from the belief, worked out and rounded in one compiled call."""

import math

import numpy as np

from bms_service.bookkeeping.energy import area_above_reserve_v
from bms_service.cells.curves import Floats
from bms_service.estimate import PERCENT_DIGITS
from bms_service.filters.compiled import Records, exact_kernel
from bms_service.filters.string import sum_up
from bms_service.prediction.outlook import HIGH, LIKELY, LOW
from bms_service.prediction.power import POWER_DIGITS
from bms_service.prediction.power_search import CELL, LIMIT_A, REASON, string_power

# What is known of the capacity. The first three are NaN until there is a lesson, and the filters speak.
USABLE, LEAST, OFFSET_C, LOW_SHARE, HIGH_SHARE, RATED_AH = range(6)

_PER_PERCENT, _PER_WATT = 10.0**PERCENT_DIGITS, 10.0**POWER_DIGITS

Interval = tuple[float, float, float]
"""Likely, low and high."""
Offer = tuple[Interval, float, int, int]
"""The power's interval, the current, and the indices of the reason and of the cell that limit it."""


@exact_kernel
def rounded(value: float, steps_per_unit: float) -> float:
    return float(np.rint(value * steps_per_unit) / steps_per_unit)


@exact_kernel
def _interval(likely: float, low: float, high: float, steps_per_unit: float) -> Interval:
    return rounded(likely, steps_per_unit), rounded(low, steps_per_unit), rounded(high, steps_per_unit)


@exact_kernel
def _offer(result: Floats, is_blind: bool) -> Offer:
    low_w, limit_a = (0.0, 0.0) if is_blind else (result[LOW], result[LIMIT_A])
    power_w = _interval(result[LIKELY], low_w, result[HIGH], _PER_WATT)
    return power_w, rounded(limit_a, _PER_WATT), int(result[REASON]), int(result[CELL])


@exact_kernel
def work_out(
    cells: Records,
    components: Records,
    works: Records,
    models: Records,
    limits: Records,
    horizons: Records,
    outlooks: Records,
    power: Floats,
    capacity: Floats,
    areas_v: Floats,
    is_blind: bool,
) -> tuple[Interval, Interval, Interval, Offer, Offer, float, float, float, float, float, float]:
    """SOC, capacity, health, discharge and charge; then offset, energy and predicted voltage.

    The last three are not rounded: SOC, its low end, and the capacity that imbalance costs.
    """
    soc, low, high, usable, least, offset_c, predicted_v = sum_up(cells)
    if not math.isnan(capacity[USABLE]):
        usable, least, offset_c = capacity[USABLE], capacity[LEAST], capacity[OFFSET_C]
    string_power(cells, components, works, models, limits, usable, horizons, outlooks, power)
    usable_ah, down, up = usable * capacity[RATED_AH], capacity[LOW_SHARE], capacity[HIGH_SHARE]
    return (
        _interval(100 * soc, 100 * low, 100 * high, _PER_PERCENT),
        _interval(usable_ah, usable_ah * down, usable_ah * up, 1e4),
        _interval(100 * least, 100 * least * down, 100 * least * up, 100.0),
        _offer(power[0], is_blind),
        _offer(power[1], is_blind),
        rounded(offset_c * capacity[RATED_AH], 1e4),
        rounded(usable_ah * area_above_reserve_v(areas_v, soc, limits[0].reserve_soc), 1e3),
        predicted_v,
        soc,
        low,
        least - usable,
    )
