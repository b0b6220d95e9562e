"""The extended Kalman filter, and the linearised one."""

import math
from typing import NamedTuple

from bms_service.cells.curves import Floats
from bms_service.filters.base import Filter, begin_step
from bms_service.filters.circuit import clip, find_piece
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.observation import condition, knot_voltage_v, observe, symmetrise
from bms_service.filters.pieces import Line, straight_posterior
from bms_service.filters.rivals.shared import count_charge, reading_var, settle_doubt, take_first_guesses
from bms_service.filters.state import SOC
from bms_service.filters.summary import summarise

_BEYOND_THE_CURVE_SOC = 0.05


class KalmanSettings(NamedTuple):
    noise_scale: float = 1.0
    """Times the model's variance of one reading."""
    soc_walk_per_root_hour: float = 0.0
    """Process noise beyond the model's, which lets it recover from a wrong start."""
    start_widening: float = 1.0
    """Times the deviation of the look-up that it starts from."""
    operating_span: float = 0.0
    """The one Jacobian is the slope across this much SOC about 50 %. With 0, it follows the estimate."""


@inlined
def _slope_v(component: Record, model: Record, work: Record, first_piece: int, last_piece: int) -> float:
    rise_v = knot_voltage_v(component, model, work, last_piece + 1) - knot_voltage_v(
        component, model, work, first_piece
    )
    slope_v: float = rise_v / (model.soc[last_piece + 1] - model.soc[first_piece])
    return slope_v


@kernel
def _step(
    cells: Records,
    components: Records,
    slices: Records,
    models: Records,
    works: Records,
    step_s: float,
    current_a: float,
    voltages_v: Floats,
    noise_scale: float,
    soc_walk_per_root_hour: float,
    start_widening: float,
    operating_span: float,
) -> None:
    model, work = models[0], works[0]
    begin_step(work, model, step_s, current_a)
    for index in range(len(cells)):
        cell, component, voltage_v = cells[index], components[index, 0], voltages_v[index]
        count_charge(cell, components[index], model, work, voltage_v)
        component.covariance[SOC, SOC] += soc_walk_per_root_hour**2 * work.motion.hours
        if not math.isnan(voltage_v):
            take_first_guesses(cell, components[index], model, work)
            if cell.doubt > 0:
                settle_doubt(cell, component, model, work, start_widening)
            view = observe(component, model, work)
            first = last = view.piece
            if operating_span > 0:
                first = find_piece(model, 0.5 - operating_span / 2)
                last = find_piece(model, 0.5 + operating_span / 2)
            slope_v = _slope_v(component, model, work, first, last) + view.coupling_v
            white_var = noise_scale * reading_var(model, work, view, work.terminal.freshness)
            straight_posterior(slices[0], view, Line(voltage_v - view.predicted_v, slope_v, 0.0), white_var)
            condition(component, work, view, slices[0], white_var)
            symmetrise(component)
            lowest = min(model.soc[0], 0.0) - _BEYOND_THE_CURVE_SOC
            component.mean[SOC] = clip(component.mean[SOC], lowest, 1 + _BEYOND_THE_CURVE_SOC)
            cell.predicted_v = view.predicted_v
        summarise(cell, components[index], model, work)


class ExtendedKalmanFilter(Filter):
    settings = KalmanSettings(noise_scale=10.0, start_widening=4.0)

    def step(self, models: Records, step_s: float, current_a: float, voltages_v: Floats) -> None:
        _step(
            self.cells,
            self.components,
            self.slices,
            models,
            self.works,
            step_s,
            current_a,
            voltages_v,
            *self.settings,
        )


class LinearisedKalmanFilter(ExtendedKalmanFilter):
    """Its gain comes from one fixed slope. Its predicted voltage still comes from the whole curve."""

    settings = KalmanSettings(
        noise_scale=100.0, soc_walk_per_root_hour=0.01, start_widening=1.0, operating_span=0.9
    )
