"""An estimate's scalars as one row of numbers, worked out and rounded in one compiled call."""

import math
from typing import Any, get_args

import numpy as np

from bms_service.bookkeeping.energy import area_above_reserve_v
from bms_service.cells.curves import Floats
from bms_service.estimate import PERCENT_DIGITS, SCALARS, Status
from bms_service.filters.compiled import Records, exact_kernel
from bms_service.filters.ends import has_met_an_end
from bms_service.filters.string import sum_up
from bms_service.learning.condition import Need
from bms_service.prediction.outlook import HIGH, LIKELY, LOW
from bms_service.prediction.power import CAUSES, POWER_DIGITS, cause
from bms_service.prediction.power_search import LIMIT_A, string_power

NAMES = (*SCALARS, "predicted_voltage_v", "lowest_cell_v")
FIGURES = np.dtype([(name, "f8") for name in NAMES])
"""NaN stands for unknown, and a label is given by its place in `LABELS`."""

STATUSES, NEEDS = get_args(Status), (None, *get_args(Need))
OK, DEGRADED, STALE = map(STATUSES.index, ("ok", "degraded", "stale"))
LABELS: dict[str, tuple[Any, ...]] = {
    "status": STATUSES,
    "average_cell": (False, True),
    "discharge_limited_by": CAUSES,
    "charge_limited_by": CAUSES,
    "learning_needs": NEEDS,
}

# What is known of the capacity. The first three are NaN until there is a lesson, and the filters speak.
USABLE, LEAST, OFFSET_C, LOW_SHARE, HIGH_SHARE, RATED_AH = range(6)

_FULL_SOC, _SURELY_ABOVE_SOC = 0.99, 0.95
_PER_PERCENT, _PER_WATT = 10.0**PERCENT_DIGITS, 10.0**POWER_DIGITS


@exact_kernel
def rounded(value: float, steps_per_unit: float) -> float:
    return float(np.rint(value * steps_per_unit) / steps_per_unit)


@exact_kernel
def _interval(likely: float, low: float, high: float, steps_per_unit: float) -> tuple[float, float, float]:
    return rounded(likely, steps_per_unit), rounded(low, steps_per_unit), rounded(high, steps_per_unit)


@exact_kernel
def _offer(result: Floats, is_blind: bool) -> tuple[tuple[float, float, float], float]:
    """The power's interval, and the current."""
    low_w, limit_a = (0.0, 0.0) if is_blind else (result[LOW], result[LIMIT_A])
    return _interval(result[LIKELY], low_w, result[HIGH], _PER_WATT), rounded(limit_a, _PER_WATT)


@exact_kernel
def work_out(
    rows: Records,
    time_s: float,
    status: float,
    is_average: bool,
    current_a: float,
    temperature_c: float,
    pack_v: float,
    total_v: float,
    lowest_v: float,
    resistance_soh_pct: float,
    charged_wh: float,
    discharged_wh: float,
    cycles: float,
    since_full_s: float,
    cells: Records,
    components: Records,
    works: Records,
    models: Records,
    limits: Records,
    horizons: Records,
    outlooks: Records,
    power: Floats,
    caps: Floats,
    capacity: Floats,
    areas_v: Floats,
    is_blind: bool,
) -> tuple[bool, float]:
    """Fill the row. Returns whether the pack is seen to be full, and the capacity that imbalance costs."""
    row = rows[0]
    row.time, row.status, row.average_cell, row.current_a, row.temperature_c = (
        time_s,
        status,
        is_average,
        current_a,
        temperature_c,
    )
    row.voltage_v = pack_v if pack_v > 0 else rounded(total_v, 1e6)
    row.lowest_cell_v, row.resistance_soh_pct = lowest_v, resistance_soh_pct
    row.charged_wh, row.discharged_wh, row.cycles = _interval(charged_wh, discharged_wh, cycles, 1e3)

    soc, low, high, usable, least, offset_c, row.predicted_voltage_v = sum_up(cells)
    if not math.isnan(capacity[USABLE]):
        usable, least, offset_c = capacity[USABLE], capacity[LEAST], capacity[OFFSET_C]
    usable_ah, down, up = usable * capacity[RATED_AH], capacity[LOW_SHARE], capacity[HIGH_SHARE]
    row.soc_pct, row.soc_low_pct, row.soc_high_pct = _interval(100 * soc, 100 * low, 100 * high, _PER_PERCENT)
    capacities_ah = _interval(usable_ah, usable_ah * down, usable_ah * up, 1e4)
    row.capacity_ah, row.capacity_low_ah, row.capacity_high_ah = capacities_ah
    health_pct = _interval(100 * least, 100 * least * down, 100 * least * up, 100.0)
    row.soh_pct, row.soh_low_pct, row.soh_high_pct = health_pct
    row.current_offset_a = rounded(offset_c * capacity[RATED_AH], 1e4)
    row.energy_wh = rounded(usable_ah * area_above_reserve_v(areas_v, soc, limits[0].reserve_soc), 1e3)
    is_full = soc >= _FULL_SOC and (low >= _SURELY_ABOVE_SOC or has_met_an_end(cells)) and not is_blind
    row.since_full_s = 0.0 if is_full else rounded(since_full_s, 1.0)

    string_power(cells, components, works, models, limits, usable, horizons, outlooks, power)
    out, into = power[0], power[1]
    out_w, row.discharge_limit_a = _offer(out, is_blind)
    row.discharge_power_w, row.discharge_power_low_w, row.discharge_power_high_w = out_w
    row.discharge_limited_by, row.discharge_limiting_cell = cause(out, caps[0], is_blind)
    in_w, row.charge_limit_a = _offer(into, is_blind)
    row.charge_power_w, row.charge_power_low_w, row.charge_power_high_w = in_w
    row.charge_limited_by, row.charge_limiting_cell = cause(into, caps[1], is_blind)
    return is_full, least - usable
