"""What the rivals have in common: one Gaussian for a cell, and reading SOC off the curve."""

import math

from bms_service.filters import priors
from bms_service.filters.circuit import clip
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import overwrite
from bms_service.filters.motion import charge_weight, predict
from bms_service.filters.observation import View, knot_voltage_v, observe, white_variance
from bms_service.filters.reduction import merge
from bms_service.filters.state import CHARGE_GAIN, OFFSET, SOC

_LEAST_LOOKUP_SD = 0.002


@kernel
def take_one_gaussian(cell: Record, mixture: Records, voltage_v: float) -> None:
    """Start a cell's step. A saved state may hold another filter's mixture."""
    for index in range(1, cell.count):
        merge(mixture[0], mixture[index])
    cell.count, cell.predicted_v = 1, math.nan
    if not math.isnan(voltage_v):
        cell.voltage_v = voltage_v


@inlined
def count_charge(cell: Record, mixture: Records, model: Record, work: Record, voltage_v: float) -> None:
    take_one_gaussian(cell, mixture, voltage_v)
    predict(mixture[0], work.motion, charge_weight(cell, model))


@inlined
def reading_var(model: Record, work: Record, view: View, freshness: float) -> float:
    return white_variance(model, work, freshness, view.error_v, view.series_ohm, view.polarisation_v)


@inlined
def _position_of(component: Record, model: Record, work: Record, voltage_v: float) -> float:
    """By how much of the curve lies under this voltage, which is well defined even where the curve dips."""
    position: float = model.soc[0]
    start_v = knot_voltage_v(component, model, work, 0)
    for piece in range(model.knots - 1):
        end_v = knot_voltage_v(component, model, work, piece + 1)
        share = clip((voltage_v - min(start_v, end_v)) / max(abs(end_v - start_v), 1e-9), 0.0, 1.0)
        position += share * (model.soc[piece + 1] - model.soc[piece])
        start_v = end_v
    return position


@kernel
def look_up(component: Record, model: Record, work: Record, voltage_v: float) -> tuple[float, float]:
    """The SOC at which the model, under the present load, gives this voltage; and its deviation."""
    own_soc = soc = component.mean[SOC]
    spread = 0.0
    for _ in range(2):  # the model's error depends on where the cell stands
        component.mean[SOC] = soc
        view = observe(component, model, work)
        curve_v, error_v = (
            voltage_v - view.offset_v,
            math.sqrt(view.linear_var + reading_var(model, work, view, 1.0)),
        )
        soc += _position_of(component, model, work, curve_v) - view.position
        above = _position_of(component, model, work, curve_v + 2 * error_v)
        spread = above - _position_of(component, model, work, curve_v - 2 * error_v)
    component.mean[SOC] = own_soc
    return clip(soc, 0.0, 1.0), math.sqrt((spread / 4) ** 2 + model.soc_sd**2 + _LEAST_LOOKUP_SD**2)


@kernel
def _merge_pasts(mixture: Records, model: Record, work: Record, soc: float) -> None:
    """Of a cell found at this SOC. The mixture's unused places serve as scratch."""
    own_soc, mixture[0].mean[SOC] = mixture[0].mean[SOC], soc
    count = priors.add_recent_uses(mixture, 1, mixture[0], model, work)
    overwrite(mixture[0], mixture[1])
    for index in range(2, count):
        merge(mixture[0], mixture[index])
    mixture[0].mean[SOC] = own_soc


@kernel
def take_first_guesses(cell: Record, mixture: Records, model: Record, work: Record) -> None:
    """The GSF starts with components for each past and each kind of sensor. These are their moments."""
    component = mixture[0]
    priors.doubt_what_was_told(cell, component, work)
    if cell.corrections == 0:
        tuning = work.tuning
        good, poor = tuning.good_sensor_share, 1 - tuning.good_sensor_share
        if work.drive.zeroed >= 1:
            good *= priors.chance_of_zero(0.0, tuning.good_offset_sd_c**2)
            poor *= priors.chance_of_zero(0.0, tuning.offset_sd_c**2)
            good, poor = good / (good + poor), poor / (good + poor)
        offset_var = good * tuning.good_offset_sd_c**2 + poor * tuning.offset_sd_c**2
        priors.forget(component, OFFSET, 0.0, math.sqrt(offset_var))
        priors.forget(
            component,
            CHARGE_GAIN,
            1.0,
            model.capacity_sd * math.sqrt(good * tuning.good_capacity_share**2 + poor),
        )
        soc = look_up(component, model, work, cell.voltage_v)[0] if cell.doubt == 1 else component.mean[SOC]
        _merge_pasts(mixture, model, work, soc)
    cell.corrections += 1


@kernel
def settle_doubt(cell: Record, component: Record, model: Record, work: Record, widening: float) -> None:
    """One Gaussian cannot hold "here, or anywhere". It starts from the curve, or takes in the variance."""
    if cell.doubt == 1:
        soc, soc_sd = look_up(component, model, work, cell.voltage_v)
        priors.forget(component, SOC, soc, widening * soc_sd)
    else:
        component.covariance[SOC, SOC] += cell.doubt * (1 / 12 + (component.mean[SOC] - 0.5) ** 2)
    cell.doubt = 0.0
