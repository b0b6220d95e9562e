"""The most current, and so power, that a string of cells can hold for the horizon."""

import math

from bms_service.cells.curves import Floats
from bms_service.cells.model import STEEPEST_KNEE
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled
from bms_service.prediction.limits import CHARGE, DISCHARGE, series_ohm
from bms_service.prediction.outlook import (
    HIGH,
    LIKELY,
    LOW,
    MOST_OHM_RATIO,
    end_voltages_v,
    lay_out_horizon,
    look_ahead,
)

# A result has, for each direction, the power's low, likely and high values, and then these.
LIMIT_A, REASON, CELL = 3, 4, 5
RESULT_SHAPE = (2, 6)

REASONS = ("current", "voltage", "soc", "peak_power")
_BY_CURRENT, _BY_VOLTAGE, _BY_SOC, _BY_PEAK = range(4)

_CLOSE_ENOUGH = 1e-4  # of the voltage's headroom
_MOST_ROUNDS = 30
_FULL_ACID_RISE = 1.2  # of the nominal voltage, for each C more


@inlined
def _sign(way: int) -> float:
    return 1.0 if way == CHARGE else -1.0


@inlined
def _side(way: int, level: int) -> int:
    """Power is low on discharge if voltage and SOC are low, and on charge if they are high."""
    return level if way == DISCHARGE else HIGH - level


@inlined
def _least_a(outlook: Record, horizon: Record, model: Record, limits: Record, way: int) -> float:
    """The charge that the reading alone allows. On a top knee, the model's doubt would allow none."""
    room_v = limits.voltage_v[CHARGE] - outlook.measured_v
    if way == DISCHARGE or model.top_knee_v == math.inf or room_v <= 0:
        return 0.0
    if model.taper_h > 0:
        more_c = room_v / (_FULL_ACID_RISE * model.nominal_voltage_v)
        return float(max(horizon.current_a, 0.0) + more_c * model.capacity_as / 3600)
    ohm = MOST_OHM_RATIO * outlook.series_ohm + STEEPEST_KNEE * model.nominal_voltage_v * outlook.soc_per_a
    return float(outlook.is_read * max(room_v / ohm + min(horizon.current_a, 0.0), 0.0))


@inlined
def _plain_bound(
    outlook: Record, horizon: Record, model: Record, limits: Record, way: int, level: int
) -> tuple[float, int]:
    """The bound that needs no search: by SOC, or by a reading that is past its limit or on a knee."""
    soc = outlook.soc[_side(way, level)]
    room = soc - horizon.reserve_soc * outlook.charge_gain
    if way == CHARGE:
        room = max(1 - soc, outlook.least_room)
    bound_a = max(room, 0.0) / outlook.soc_per_a
    excess_v = _sign(way) * (outlook.measured_v - limits.voltage_v[way])
    if excess_v >= 0:
        ohm = outlook.ohmic * series_ohm(limits, model, outlook.piece, 0.5, horizon.current_a)
        eased_a = max(_sign(way) * horizon.current_a - excess_v / max(ohm, 1e-12), 0.0)
        if eased_a <= bound_a:
            return eased_a, _BY_VOLTAGE
    if way == CHARGE and level == LOW and outlook.knee_ohm > 0 and outlook.is_read and model.taper_h == 0:
        # The model sees no knee ahead of a cell that it takes to be emptier than it is.
        spare_v = -excess_v - horizon.current_a * outlook.knee_ohm
        ohm = outlook.series_ohm * (MOST_OHM_RATIO if spare_v > 0 else 1.0) + outlook.knee_ohm
        knee_a = horizon.current_a + spare_v / ohm
        if knee_a < bound_a:
            return max(knee_a, 0.0), _BY_VOLTAGE
    # Lead-acid needs its absorption and its float, and the model does not follow its surface charge.
    least_a = _least_a(outlook, horizon, model, limits, way) if model.taper_h > 0 else 0.0
    if least_a > bound_a or (least_a > 0 and outlook.measured_v > model.top_knee_v):
        return least_a, _BY_VOLTAGE
    return bound_a, _BY_SOC


@kernel
def _voltage_bound(
    outlook: Record, horizon: Record, model: Record, limits: Record, way: int, level: int, most_a: float
) -> tuple[float, int]:
    """The greatest current up to `most_a` that the voltage allows, by the Anderson-Björck false position."""
    keep_loops_rolled()
    sign, side = _sign(way), _side(way, level)
    rest_v = end_voltages_v(outlook, horizon, model, limits, 0.0, level == LIKELY)[side]
    limit_v, reason = limits.voltage_v[way], _BY_VOLTAGE
    if way == DISCHARGE and rest_v / 2 > limit_v:  # past half the voltage, more current gives less power
        limit_v, reason = rest_v / 2, _BY_PEAK
    safe_a, safe_room_v = 0.0, sign * (limit_v - rest_v)
    if safe_room_v <= 0:
        return 0.0, reason
    close_enough_v = _CLOSE_ENOUGH * safe_room_v
    trial_a = unsafe_a = most_a
    unsafe_room_v = last_room_v = 0.0
    for _ in range(_MOST_ROUNDS):
        trial_v = end_voltages_v(outlook, horizon, model, limits, sign * trial_a, level == LIKELY)[side]
        room_v = sign * (limit_v - trial_v)
        if abs(room_v) < close_enough_v or (room_v > 0 and trial_a == most_a):
            return trial_a, reason
        damping = 1.0
        if room_v * last_room_v > 0:
            damping = 1 - room_v / last_room_v if abs(room_v) < abs(last_room_v) else 0.5
        if room_v > 0:
            safe_a, safe_room_v, unsafe_room_v = trial_a, room_v, damping * unsafe_room_v
        else:
            unsafe_a, unsafe_room_v, safe_room_v = trial_a, room_v, damping * safe_room_v
        last_room_v = room_v
        trial_a = safe_a + (unsafe_a - safe_a) * safe_room_v / (safe_room_v - unsafe_room_v)
    return safe_a, reason


@inlined
def _may_bind(outlook: Record, limits: Record, way: int, voltage_v: float) -> bool:
    if way == CHARGE:
        return bool(voltage_v > limits.voltage_v[CHARGE])
    return bool(
        voltage_v < max(limits.voltage_v[DISCHARGE], 0.5 * max(outlook.measured_v, limits.voltage_v[CHARGE]))
    )


@kernel
def _search(
    outlooks: Records, horizon: Record, model: Record, limits: Record, way: int, result: Floats
) -> None:
    """The weakest cell sets the current. Most cells cost one look, which shows that they allow it."""
    keep_loops_rolled()
    sign, floor_v, ceiling_v = _sign(way), limits.voltage_v[DISCHARGE], limits.voltage_v[CHARGE]
    tried_a = math.nan
    low_v = likely_v = high_v = 0.0
    for level in range(3):
        current_a, reason, weakest = limits.current_a[way], _BY_CURRENT, -1
        for index in range(len(outlooks)):
            bound_a, cause = _plain_bound(outlooks[index], horizon, model, limits, way, level)
            if bound_a < current_a:
                current_a, reason, weakest = bound_a, cause, index

        # What the cells allow at the low end they allow at the others, so the last sums may still hold.
        is_checked = False
        while current_a != tried_a:
            tried_a, low_v, likely_v, high_v = current_a, 0.0, 0.0, 0.0
            for index in range(len(outlooks)):
                outlook = outlooks[index]
                voltages_v = end_voltages_v(outlook, horizon, model, limits, sign * current_a, False)
                low_v += min(max(voltages_v[LOW], floor_v), ceiling_v)
                likely_v += min(max(voltages_v[LIKELY], floor_v), ceiling_v)
                high_v += min(max(voltages_v[HIGH], floor_v), ceiling_v)
                if not is_checked and _may_bind(outlook, limits, way, voltages_v[_side(way, level)]):
                    bound_a, cause = _voltage_bound(outlook, horizon, model, limits, way, level, current_a)
                    bound_a = max(bound_a, _least_a(outlook, horizon, model, limits, way))
                    if bound_a < current_a:
                        current_a, reason, weakest = bound_a, cause, index
            is_checked = True

        result[level] = current_a * (low_v, likely_v, high_v)[level]
        if level == LOW:
            result[LIMIT_A], result[REASON], result[CELL] = current_a, reason, weakest
    result[LOW], result[HIGH] = min(result[LOW], result[LIKELY]), max(result[HIGH], result[LIKELY])


@kernel
def string_power(
    cells: Records,
    components: Records,
    works: Records,
    models: Records,
    limits: Records,
    usable: float,
    horizons: Records,
    outlooks: Records,
    result: Floats,
) -> None:
    """Fill the last three. `usable` is the string's capacity over the rated."""
    model, work, horizon = models[0], works[0], horizons[0]
    bounds = limits[0]
    lay_out_horizon(horizon, model, work.drive, bounds.horizon_s)
    horizon.reserve_soc = bounds.reserve_soc * usable
    for index in range(len(cells)):
        look_ahead(outlooks[index], cells[index], components[index], model, horizon, work)
    for way in range(2):
        _search(outlooks, horizon, model, bounds, way, result[way])


@kernel
def cell_power(
    models: Records, limits: Records, horizons: Records, outlooks: Records, results: Floats
) -> None:
    """Each cell as a string of its own."""
    for index in range(len(outlooks)):
        for way in range(2):
            _search(outlooks[index : index + 1], horizons[0], models[0], limits[0], way, results[index, way])
