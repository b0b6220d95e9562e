"""Full and empty: where the voltage leaves no doubt, the count must give way.

The ordinary correction would get there too, but it is tempered, and at rest all but deaf.
"""

import math

from bms_service.filters.circuit import between, clip, find_piece
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.priors import forget_errors
from bms_service.filters.state import CHARGE_GAIN, SOC, STATES

KNEE_MARGIN_V = 0.015
KNEE_MARGIN_OF_LOAD = 0.2
"""A voltage is on a knee if it is so even with this much error in the curve and in the load's drop."""

_PATIENCE_S, _FEWEST_SAMPLES = 45.0, 3
_LIGHT_LOAD_C = 0.3
_MOST_LOAD_RATIO = 3.0
_END_SD = 0.003
_NEAR_FULL_SOC, MOST_OVER_LABEL = 0.85, 1.2
_MOST_DRAWN_SOC = 0.1  # so that a current of the wrong sign or scale cannot silence the voltage


@inlined
def _read_back(model: Record, resting_v: float, branch: float) -> float:
    piece = 0
    while (
        piece < model.knots - 2
        and model.ocv_v[piece + 1] + branch * model.hysteresis_v[piece + 1] < resting_v
    ):
        piece += 1
    below_v = model.ocv_v[piece] + branch * model.hysteresis_v[piece]
    above_v = model.ocv_v[piece + 1] + branch * model.hysteresis_v[piece + 1]
    return between(model.soc, piece, clip((resting_v - below_v) / max(above_v - below_v, 1e-9), 0.0, 1.0))


@kernel
def _move_to(component: Record, work: Record, soc: float) -> None:
    """As a measurement of SOC. What the component's own doubt cannot explain is blamed on nothing else."""
    forget_errors(component)
    with_soc, covariance, miss = work.along_curve, component.covariance, soc - component.mean[SOC]
    covariance[SOC, SOC] = max(covariance[SOC, SOC], miss**2)
    for i in range(STATES):
        with_soc[i] = covariance[SOC, i]
    precision = 1 / (with_soc[SOC] + _END_SD**2)
    for i in range(STATES):
        component.mean[i] += with_soc[i] * precision * miss
        for j in range(STATES):
            covariance[i, j] -= with_soc[i] * precision * with_soc[j]


@inlined
def _bound_by_voltage(cell: Record, mixture: Records, model: Record, work: Record, most_v: float) -> None:
    """A count that ran past full would predict a voltage so wild that the true one would go unheard."""
    if model.top_knee_v < math.inf and most_v < model.ocv_v[model.knots - 1]:
        for index in range(cell.count):
            if mixture[index].mean[SOC] > 1:
                _move_to(mixture[index], work, _read_back(model, max(most_v, model.top_knee_v), 1.0))


@kernel
def meet_ends(cell: Record, mixture: Records, model: Record, work: Record, voltage_v: float) -> None:
    """Bring each component as far as the knee that the voltage has shown for a while."""
    drive, one_c_a = work.drive, model.capacity_as / 3600
    load_v = abs(drive.current_a) * cell.resistance_ohm + cell.polarisation_v
    least_v = voltage_v - KNEE_MARGIN_V - (1 + (KNEE_MARGIN_OF_LOAD if model.is_learnt else 1.0)) * load_v
    # Makes differ more at the bottom. The cell's own resistance is no guide there: it takes up the collapse.
    piece = find_piece(model, cell.soc)
    usual_v = abs(drive.current_a) * work.terminal.series_ohm[piece] + abs(
        work.terminal.polarisation_v[piece]
    )
    most_v = voltage_v + KNEE_MARGIN_V + _MOST_LOAD_RATIO * usual_v + model.voltage_sd_v[0]
    is_light = max(abs(drive.net_a), abs(drive.current_a)) < _LIGHT_LOAD_C * one_c_a
    is_full, is_low = least_v > model.top_knee_v, is_light and most_v < model.bottom_knee_v
    _bound_by_voltage(cell, mixture, model, work, voltage_v + KNEE_MARGIN_V + (drive.current_a < 0) * load_v)
    step_s = 3600 * work.motion.hours
    cell.at_end_s = cell.at_end_s + min(step_s, _PATIENCE_S / _FEWEST_SAMPLES) if is_full or is_low else 0.0
    if cell.at_end_s < _PATIENCE_S:
        return
    way = 1.0 if is_full else -1.0
    soc = _read_back(model, least_v if is_full else most_v, way)
    soc -= 0.0 if is_full else min(work.terminal.lag_soc, 0.0)
    for index in range(cell.count):
        if way * (soc - mixture[index].mean[SOC]) > _END_SD:
            _move_to(mixture[index], work, soc)


@kernel
def drawn_lately(model: Record, work: Record) -> float:
    """The SOC that has gone since some recent moment, beyond what a sensor's offset could explain.

    A branch's current, times its time constant, is how far the count lies from its own recent mean.
    """
    drawn = 0.0
    for k in range(model.branches):
        per_s = -work.drive.branch_a[k] / model.capacity_as - work.tuning.offset_sd_c / 3600
        drawn = max(drawn, per_s * model.time_constant_s[k])
    return min(drawn, _MOST_DRAWN_SOC)


@inlined
def bound_by_count(mixture: Records, count: int, drawn_soc: float) -> None:
    """No cell was over full before that went, however high its voltage reads now."""
    for index in range(count):
        mean = mixture[index].mean
        mean[SOC] = min(mean[SOC], 1 + _END_SD - mean[CHARGE_GAIN] * drawn_soc)


@inlined
def bound_by_label(cell: Record, mixture: Records, model: Record) -> None:
    """On a generic LFP curve, a gentler top knee would pass for an ever larger battery."""
    if model.stretch_sd > 0 and cell.soc > _NEAR_FULL_SOC:
        for index in range(cell.count):
            mean = mixture[index].mean
            mean[CHARGE_GAIN] = max(mean[CHARGE_GAIN], 1 / MOST_OVER_LABEL)


@kernel
def has_met_an_end(cells: Records) -> bool:
    """Whether any cell's voltage has been plainly on a knee for a while."""
    longest_s = 0.0
    for index in range(len(cells)):
        longest_s = max(longest_s, cells[index].at_end_s)
    return longest_s >= _PATIENCE_S
