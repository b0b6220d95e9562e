"""How one component sees the voltage: y = curve(position) + loading . state + noise.

The position on the curve is itself linear in the state. So the voltage tells of the state only through two
numbers, the position and the linear part, and an update is of rank two however many pieces it covers.
"""

import math
from typing import NamedTuple

from bms_service.cells.stretch import FIRST_FIXED_SOC
from bms_service.filters.circuit import between, clip, find_piece, share_of_piece
from bms_service.filters.compiled import Record, inlined, kernel
from bms_service.filters.state import (
    CHARGE_GAIN,
    CURVE_ERROR,
    HISTORY,
    HYSTERESIS,
    LOCAL_ERROR,
    OFFSET,
    OHMIC,
    POLARISATION,
    SOC,
    SOC_ERROR,
    STATES,
)
from bms_service.filters.vectors import assign_sum

_LONGEST_LOOK = 100.0
_UNSTRETCH_RATE = 5.0
_STEP_SKEW = 0.1  # voltage and current are seldom read at quite the same moment


class View(NamedTuple):
    position: float
    position_var: float
    piece: int
    coupling_v: float  # how the linear part moves with the position
    linear_var: float  # what is left of the linear part's variance, given the position
    offset_v: float  # the share of the voltage that does not depend on the position
    predicted_v: float
    error_v: float
    series_ohm: float
    polarisation_v: float


@kernel
def weigh_freshness(work: Record, model: Record, step_s: float) -> None:
    """Model error repeats while nothing changes, so a sample counts by the charge moved and by log time."""
    tuning, drive = work.tuning, work.drive
    by_charge = abs(drive.current_a) * step_s / model.capacity_as / tuning.fresh_look_soc
    by_time = tuning.looks_per_rest * step_s / (drive.quiet_s + tuning.looks_per_rest)
    work.terminal.freshness = clip(by_charge + by_time, 1e-9, _LONGEST_LOOK) if step_s > 0 else 1.0


@inlined
def knot_voltage_v(component: Record, model: Record, work: Record, knot: int) -> float:
    """The terminal voltage if the position were this knot's, less `View.offset_v`."""
    mean, terminal = component.mean, work.terminal
    history_a = mean[HISTORY] * model.capacity_as / 3600
    voltage_v: float = (
        model.ocv_v[knot]
        + mean[HYSTERESIS] * model.hysteresis_v[knot]
        + mean[OHMIC] * work.drive.current_a * terminal.series_ohm[knot]
        + mean[POLARISATION] * terminal.polarisation_v[knot]
        + history_a * terminal.history_ohm[knot]
    )
    return voltage_v


@inlined
def soc_error_size(component: Record, model: Record, work: Record) -> float:
    """It vanishes at full, where the top of the curve is what 100 % means."""
    depth = clip(1 - component.mean[SOC], 0.0, 1.0)
    size = model.soc_sd * min(work.tuning.soc_error_by_depth * depth, 1.0)
    if model.top_knee_v < math.inf and model.branches:  # a flat curve's steps move under a lasting load
        size *= 1 + abs(work.drive.branch_a[model.branches - 1]) * 3600 / model.capacity_as
    # An unknown stretch moves each feature by its distance from empty, and leaves the top knee alone.
    size += model.stretch_sd * clip(_UNSTRETCH_RATE * (depth - 1 + FIRST_FIXED_SOC), 0.0, 1 - depth)
    return float(size)


@inlined
def curve_position(component: Record, model: Record, work: Record) -> float:
    """Where the tables are read: the SOC at the particles' surface, which lags the mean under load."""
    mean, terminal = component.mean, work.terminal
    position: float = (
        mean[SOC]
        + soc_error_size(component, model, work) * mean[SOC_ERROR]
        + terminal.lag_soc
        + mean[HISTORY] * terminal.history_lag_s / 3600
    )
    return position


@inlined
def observe(component: Record, model: Record, work: Record) -> View:
    """Also leaves the state's covariance with the position and with the linear part in `work`."""
    mean, covariance = component.mean, component.covariance
    terminal = work.terminal
    position = curve_position(component, model, work)
    piece = find_piece(model, position)
    share = share_of_piece(model, piece, position)
    inside = clip(share, 0.0, 1.0)
    one_c_a = model.capacity_as / 3600
    series_ohm = between(terminal.series_ohm, piece, inside)
    error_v = between(model.voltage_sd_v, piece, inside)

    by_offset = -one_c_a * series_ohm
    by_hysteresis = between(model.hysteresis_v, piece, inside)
    by_history = one_c_a * between(terminal.history_ohm, piece, inside)
    by_ohmic = work.drive.current_a * series_ohm
    by_polarisation = between(terminal.polarisation_v, piece, inside)
    by_error = work.tuning.error_share * error_v
    lag_h, soc_sd = terminal.history_lag_s / 3600, soc_error_size(component, model, work)

    curve, voltage = work.along_curve, work.along_voltage
    assign_sum(
        curve,
        ((1.0, covariance[SOC]), (soc_sd, covariance[SOC_ERROR]), (lag_h, covariance[HISTORY])),
    )
    assign_sum(
        voltage,
        (
            (by_offset, covariance[OFFSET]),
            (by_hysteresis, covariance[HYSTERESIS]),
            (by_history, covariance[HISTORY]),
            (by_error, covariance[LOCAL_ERROR]),
            (by_error, covariance[CURVE_ERROR]),
            (by_ohmic, covariance[OHMIC]),
            (by_polarisation, covariance[POLARISATION]),
        ),
    )
    linear_var = (
        by_offset * voltage[OFFSET]
        + by_hysteresis * voltage[HYSTERESIS]
        + by_history * voltage[HISTORY]
        + by_error * (voltage[LOCAL_ERROR] + voltage[CURVE_ERROR])
        + by_ohmic * voltage[OHMIC]
        + by_polarisation * voltage[POLARISATION]
    )
    position_var = max(curve[SOC] + soc_sd * curve[SOC_ERROR] + lag_h * curve[HISTORY], 1e-18)
    cross = voltage[SOC] + soc_sd * voltage[SOC_ERROR] + lag_h * voltage[HISTORY]
    coupling_v = cross / position_var
    assign_sum(voltage, ((1.0, voltage), (-coupling_v, curve)))

    offset_v = by_offset * mean[OFFSET] + by_error * (mean[LOCAL_ERROR] + mean[CURVE_ERROR])
    below_v = knot_voltage_v(component, model, work, piece)
    return View(
        position,
        position_var,
        piece,
        coupling_v,
        max(linear_var - coupling_v * cross, 0.0),
        offset_v,
        offset_v + below_v + share * (knot_voltage_v(component, model, work, piece + 1) - below_v),
        error_v,
        series_ohm * mean[OHMIC],
        abs(by_polarisation) * mean[POLARISATION],
    )


@inlined
def white_variance(
    model: Record, work: Record, freshness: float, error_v: float, series_ohm: float, polarisation_v: float
) -> float:
    """Of one reading: the sensor's noise, and the model's error spread over the readings that repeat it."""
    tuning, drive = work.tuning, work.drive
    load_v = abs(drive.current_a) * series_ohm + polarisation_v
    repeating_var = (tuning.white_error_share * error_v) ** 2 + (model.scatter * load_v) ** 2
    skew_v = min(model.scatter, _STEP_SKEW) * abs(drive.current_step_a) * series_ohm + work.terminal.skew_v
    variance: float = (
        (tuning.sensor_sd_ratio * model.nominal_voltage_v) ** 2 + skew_v**2 + repeating_var / freshness
    )
    return variance


@inlined
def condition(component: Record, work: Record, view: View, part: Record, white_var: float) -> None:
    """Move the component to the posterior that `part`, a slice, describes."""
    mean, covariance = component.mean, component.covariance
    curve, voltage = work.along_curve, work.along_voltage
    per_shift, per_volt = 1 / view.position_var, 1 / (view.linear_var + white_var)
    curve_curve = (part.shift_var * per_shift - 1) * per_shift
    voltage_voltage = (part.residual_var * per_volt - 1) * per_volt
    curve_voltage = part.cross * per_shift * per_volt
    assign_sum(mean, ((1.0, mean), (part.shift * per_shift, curve), (part.residual_v * per_volt, voltage)))
    for i in range(STATES):
        by_curve = curve_curve * curve[i] + curve_voltage * voltage[i]
        by_voltage = voltage_voltage * voltage[i] + curve_voltage * curve[i]
        assign_sum(covariance[i], ((1.0, covariance[i]), (by_curve, curve), (by_voltage, voltage)))
    _keep_physical(component)


@kernel
def symmetrise(component: Record) -> None:
    """Whole rows are updated at once, so rounding slowly parts the two halves."""
    for i in range(STATES):
        for j in range(i):
            component.covariance[j, i] = component.covariance[i, j]


@inlined
def _keep_physical(component: Record) -> None:
    mean = component.mean
    mean[CHARGE_GAIN] = clip(mean[CHARGE_GAIN], 0.25, 5.0)
    mean[OHMIC] = clip(mean[OHMIC], 0.02, 100.0)
    mean[POLARISATION] = clip(mean[POLARISATION], 0.02, 100.0)
    mean[HYSTERESIS] = clip(mean[HYSTERESIS], -2.0, 2.0)
