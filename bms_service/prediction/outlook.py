"""A cell's voltage at the end of the horizon, as a function of the current held until then.

The mixture is boiled down to a few moments, so that the search for a limit never touches a covariance.
"""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import STEEPEST_KNEE
from bms_service.cells.schema import MAX_CURRENT_SETS, MAX_KNOTS
from bms_service.filters.circuit import between, clip, find_piece, saturating_ohm, share_of_piece
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled, promise_no_overlap
from bms_service.filters.normal import Z_975
from bms_service.filters.observation import soc_error_size
from bms_service.filters.state import (
    CURVE_ERROR,
    HISTORY,
    HYSTERESIS,
    LOCAL_ERROR,
    OHMIC,
    POLARISATION,
    SOC,
    SOC_ERROR,
    STATES,
)
from bms_service.filters.vectors import assign_sum
from bms_service.prediction.limits import share_of_set, walk_to_piece

LOW, LIKELY, HIGH = 0, 1, 2

# What the filter cannot learn from the present load: how far off the model is at a much greater one.
_PULSE_RESISTANCE_SD = 0.04
_LEAST_ROOM_SOC = 0.005
MOST_OHM_RATIO = 3.0  # the answer to a step of current, over that of the series resistance

HORIZON = np.dtype(
    [
        ("current_a", "f8"),  # the present one
        ("charge_soc_per_a", "f8"),
        ("lag_soc_per_a", "f8"),
        ("lag_soc", "f8"),
        ("history_lag_soc", "f8"),
        ("saturating_v", "f8"),  # how much of the saturating term has come into play
        ("reserve_soc", "f8"),  # of the rated capacity
        ("full_v", "f8"),  # at rest
        ("left_v", "f8", MAX_KNOTS),  # what is left by then of the present polarisation
        ("history_v", "f8", MAX_KNOTS),
        ("branch_ohm", "f8", MAX_KNOTS),  # how much of the branches' resistance has come into play
        ("trial_a", "f8"),  # the current that was last tried, and what follows from it alone
        ("trial_saturated_v", "f8"),
        ("trial_set_a", "f8", MAX_CURRENT_SETS),
        ("mean", "f8", STATES),  # room to work in: a cell's mean state, and one component's covariances
        ("with_position", "f8", STATES),
        ("with_voltage", "f8", STATES),
    ],
    align=True,
)
"""What the cells of a string share."""

OUTLOOK = np.dtype(
    [
        ("soc", "f8", 3),  # low, likely and high
        ("least_room", "f8"),
        ("position", "f8", 3),  # on the curve, at the end of a horizon of rest
        ("piece", "i8"),
        ("soc_per_a", "f8"),
        ("charge_gain", "f8"),
        ("hysteresis", "f8"),
        ("history", "f8"),
        ("error_v", "f8"),
        ("ohmic", "f8"),
        ("ohmic_var", "f8"),
        ("polarisation", "f8"),
        ("polarisation_var", "f8"),
        ("coupling_v", "f8"),  # how the voltage's other terms move with the position
        ("rest_var", "f8"),  # what is left of their variance, given the position
        ("fresh_var_per_a", "f8"),  # model error that the cell meets only as it moves along the curve
        ("measured_v", "f8"),
        ("is_read", "i8"),  # otherwise that voltage is an old one
        ("series_ohm", "f8"),
        ("knee_ohm", "f8"),  # how far each ampere may lift it within the horizon, if it reads on a top knee
    ],
    align=True,
)


@kernel
def lay_out_horizon(horizon: Record, model: Record, drive: Record, horizon_s: float) -> None:
    promise_no_overlap()
    horizon.current_a, horizon.trial_a = drive.current_a, math.nan
    horizon.charge_soc_per_a = horizon_s / model.capacity_as
    piece = find_piece(model, 1.0)
    share = clip(share_of_piece(model, piece, 1.0), 0.0, 1.0)
    horizon.full_v = between(model.ocv_v, piece, share)
    horizon.lag_soc_per_a = horizon.lag_soc = horizon.history_lag_soc = horizon.saturating_v = 0.0
    for knot in range(model.knots):
        horizon.left_v[knot] = horizon.history_v[knot] = horizon.branch_ohm[knot] = 0.0
    for k in range(model.branches):
        decay = math.exp(-horizon_s / model.time_constant_s[k])
        left_a, history_a = (
            decay * drive.branch_a[k],
            decay * drive.branch_memory[k] * model.capacity_as / 3600,
        )
        lag_soc_per_a = model.lag_s[k] / model.capacity_as
        horizon.lag_soc_per_a += lag_soc_per_a * (1 - decay)
        horizon.lag_soc += lag_soc_per_a * left_a
        horizon.history_lag_soc += lag_soc_per_a * history_a
        horizon.saturating_v += (1 - decay) * model.saturating_v[k]
        saturated_v = decay * drive.saturated[k] * model.saturating_v[k]
        extra_ohm = saturating_ohm(model, k) if history_a * model.saturating_v[k] != 0 else 0.0
        for knot in range(model.knots):
            horizon.left_v[knot] += left_a * model.branch_ohm[k, knot] + saturated_v
            horizon.history_v[knot] += history_a * (model.branch_ohm[k, knot] + extra_ohm)
            horizon.branch_ohm[knot] += (1 - decay) * model.branch_ohm[k, knot]


@inlined
def _position(by: tuple[float, float], state: Floats) -> float:
    position: float = state[SOC] + by[0] * state[SOC_ERROR] + by[1] * state[HISTORY]
    return position


@inlined
def _linear_v(by: tuple[float, float, float, float], state: Floats) -> float:
    linear_v: float = (
        by[0] * state[HYSTERESIS]
        + by[1] * state[HISTORY]
        + by[2] * state[LOCAL_ERROR]
        + by[3] * state[CURVE_ERROR]
    )
    return linear_v


@inlined
def _heed_reading(
    outlook: Record, cell: Record, model: Record, horizon: Record, polarisation_v: float
) -> None:
    """What the voltage says of the room for charge, whatever SOC is believed."""
    outlook.measured_v, outlook.series_ohm = cell.voltage_v, cell.resistance_ohm
    outlook.is_read = not math.isnan(cell.predicted_v)
    rest_v = cell.voltage_v - horizon.current_a * cell.resistance_ohm - polarisation_v
    outlook.knee_ohm = 0.0
    if rest_v > model.top_knee_v:  # the deeper, the steeper
        depth = min((rest_v - model.top_knee_v) / max(horizon.full_v - model.top_knee_v, 1e-6), 1.0)
        outlook.knee_ohm = depth * STEEPEST_KNEE * model.nominal_voltage_v * outlook.soc_per_a
    # Only a charge can show where full is, so neither doubt nor the count must stop one that is watched.
    # It tapers by more than the cell answers, or a charger that obeys would switch it on and off.
    outlook.least_room = 0.0
    if rest_v < horizon.full_v:
        taper_a = (horizon.full_v - rest_v) / max(
            MOST_OHM_RATIO * cell.resistance_ohm + outlook.knee_ohm, 1e-12
        )
        most_room = _LEAST_ROOM_SOC if outlook.is_read else min(_LEAST_ROOM_SOC, 1 - cell.soc)
        outlook.least_room = min(taper_a * outlook.soc_per_a, most_room)


@kernel
def look_ahead(
    outlook: Record, cell: Record, mixture: Records, model: Record, horizon: Record, work: Record
) -> None:
    keep_loops_rolled()
    promise_no_overlap()
    count, tuning, overall = cell.count, work.tuning, horizon.mean
    assign_sum(overall, ((mixture[0].weight, mixture[0].mean),))
    for index in range(1, count):
        assign_sum(overall, ((1.0, overall), (mixture[index].weight, mixture[index].mean)))
    outlook.hysteresis, outlook.history = overall[HYSTERESIS], overall[HISTORY]
    outlook.ohmic, outlook.polarisation = cell.ohmic, overall[POLARISATION]
    by_position = (soc_error_size(mixture[0], model, work), horizon.history_lag_soc)
    position = _position(by_position, overall)
    piece = find_piece(model, position + horizon.lag_soc)
    share = clip(share_of_piece(model, piece, position + horizon.lag_soc), 0.0, 1.0)
    error_v = between(model.voltage_sd_v, piece, share)
    by_voltage = (
        between(model.hysteresis_v, piece, share),
        between(horizon.history_v, piece, share),
        tuning.error_share * error_v,
        tuning.error_share * error_v,
    )
    outlook.error_v = (
        cell.bias_v + by_voltage[2] * overall[LOCAL_ERROR] + by_voltage[3] * overall[CURVE_ERROR]
    )
    linear_v = _linear_v(by_voltage, overall)

    position_var = linear_var = cross = ohmic_var = polarisation_var = 0.0
    with_position, with_voltage = horizon.with_position, horizon.with_voltage
    for index in range(count):
        weight, mean, covariance = mixture[index].weight, mixture[index].mean, mixture[index].covariance
        assign_sum(
            with_position,
            (
                (1.0, covariance[SOC]),
                (by_position[0], covariance[SOC_ERROR]),
                (by_position[1], covariance[HISTORY]),
            ),
        )
        assign_sum(
            with_voltage,
            (
                (by_voltage[0], covariance[HYSTERESIS]),
                (by_voltage[1], covariance[HISTORY]),
                (by_voltage[2], covariance[LOCAL_ERROR]),
                (by_voltage[3], covariance[CURVE_ERROR]),
            ),
        )
        shift, shift_v = _position(by_position, mean) - position, _linear_v(by_voltage, mean) - linear_v
        position_var += weight * (_position(by_position, with_position) + shift**2)
        linear_var += weight * (_linear_v(by_voltage, with_voltage) + shift_v**2)
        cross += weight * (_position(by_position, with_voltage) + shift * shift_v)
        ohmic_var += weight * (covariance[OHMIC, OHMIC] + (mean[OHMIC] - outlook.ohmic) ** 2)
        polarisation_var += weight * (
            covariance[POLARISATION, POLARISATION] + (mean[POLARISATION] - outlook.polarisation) ** 2
        )

    below = above = Z_975 * math.sqrt(max(position_var, 0.0))
    if count > 1 or cell.doubt > 0:  # a mixture's tails are its own, and may be far longer on one side
        aside = Z_975 * by_position[0]
        below = clip(below, cell.soc - cell.soc_low, cell.soc - cell.soc_low + aside)
        above = clip(above, cell.soc_high - cell.soc, cell.soc_high - cell.soc + aside)
    position += horizon.lag_soc
    outlook.soc[LOW], outlook.soc[LIKELY], outlook.soc[HIGH] = cell.soc_low, cell.soc, cell.soc_high
    # No cell is much emptier than empty or fuller than full, whatever the tail of a Gaussian says.
    outlook.position[LOW] = max(position - below, min(position, model.soc[0]))
    outlook.position[LIKELY] = position
    outlook.position[HIGH] = min(position + above, max(position, model.soc[model.knots - 1]))
    outlook.piece = piece
    outlook.charge_gain = cell.charge_gain
    outlook.soc_per_a = cell.charge_gain * horizon.charge_soc_per_a
    if model.counts_energy:
        outlook.soc_per_a *= cell.voltage_v / model.nominal_voltage_v
    outlook.ohmic_var, outlook.polarisation_var = ohmic_var, polarisation_var
    outlook.coupling_v = cross / max(position_var, 1e-18)
    outlook.rest_var = max(linear_var - outlook.coupling_v * cross, 0.0)
    outlook.fresh_var_per_a = (
        2 * by_voltage[2] ** 2 * min(outlook.soc_per_a / tuning.local_error_span, 3600 / model.capacity_as)
    )
    polarisation_v = math.copysign(cell.polarisation_v, work.terminal.polarisation_v[piece])
    _heed_reading(outlook, cell, model, horizon, polarisation_v)


@kernel
def _lay_out_trial(horizon: Record, model: Record, limits: Record, current_a: float) -> None:
    horizon.trial_a = current_a
    horizon.trial_saturated_v = horizon.saturating_v * math.asinh(current_a / model.saturation_a)
    for j in range(model.current_sets):
        horizon.trial_set_a[j] = current_a * share_of_set(limits, j, current_a)


@inlined
def _terminal(outlook: Record, horizon: Record, model: Record, side: int) -> tuple[float, float, float]:
    """The voltage in the trial, and the parts of it across the series resistance and the branches."""
    current_a = horizon.trial_a
    position = outlook.position[side] + current_a * (outlook.soc_per_a + horizon.lag_soc_per_a)
    piece = walk_to_piece(model, outlook.piece, position)
    share = share_of_piece(model, piece, position)
    inside = clip(share, 0.0, 1.0)
    series_v = 0.0
    for j in range(model.current_sets):
        series_v += horizon.trial_set_a[j] * between(model.series_ohm[j], piece, inside)
    branches_v = between(horizon.left_v, piece, inside) + horizon.trial_saturated_v
    branches_v += current_a * between(horizon.branch_ohm, piece, inside)
    voltage_v = (
        between(model.ocv_v, piece, share)
        + outlook.hysteresis * between(model.hysteresis_v, piece, inside)
        + outlook.history * between(horizon.history_v, piece, inside)
        + outlook.error_v
        + outlook.ohmic * series_v
        + outlook.polarisation * branches_v
    )
    return voltage_v, series_v, branches_v


@kernel
def end_voltages_v(
    outlook: Record, horizon: Record, model: Record, limits: Record, current_a: float, likely_only: bool
) -> tuple[float, float, float]:
    """Low, likely and high. The curve is read at each end of the position's interval, so a knee is seen."""
    keep_loops_rolled()
    if current_a != horizon.trial_a:
        _lay_out_trial(horizon, model, limits, current_a)
    likely_v, series_v, branches_v = _terminal(outlook, horizon, model, LIKELY)
    if likely_only:
        return likely_v, likely_v, likely_v
    load_v = outlook.ohmic * series_v + outlook.polarisation * branches_v
    variance = (
        outlook.rest_var
        + outlook.fresh_var_per_a * abs(current_a)
        + outlook.ohmic_var * series_v**2
        + outlook.polarisation_var * branches_v**2
        + (_PULSE_RESISTANCE_SD * load_v) ** 2
    )
    down_v = up_v = 0.0
    for side in (LOW, HIGH):
        moved_v = _terminal(outlook, horizon, model, side)[0] - likely_v
        moved_v += outlook.coupling_v * (outlook.position[side] - outlook.position[LIKELY])
        down_v, up_v = min(down_v, moved_v), max(up_v, moved_v)
    return (
        likely_v - math.sqrt(down_v**2 + Z_975**2 * variance),
        likely_v,
        likely_v + math.sqrt(up_v**2 + Z_975**2 * variance),
    )
