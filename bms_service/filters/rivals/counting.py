"""Coulomb counting, as a battery monitor does it."""

import math

from bms_service.cells.curves import Floats
from bms_service.filters import priors
from bms_service.filters.base import Filter, begin_step
from bms_service.filters.circuit import clip
from bms_service.filters.compiled import Records, kernel
from bms_service.filters.rivals.shared import count_charge, look_up, settle_doubt, take_first_guesses
from bms_service.filters.state import SOC
from bms_service.filters.summary import summarise

_DOUBT_TO_RESTART = 0.25
_TAIL_CURRENT_C = 0.05
_FULL_SOC = 0.995


@kernel
def _step(
    cells: Records,
    components: Records,
    models: Records,
    works: Records,
    step_s: float,
    current_a: float,
    voltages_v: Floats,
) -> None:
    model, work = models[0], works[0]
    begin_step(work, model, step_s, current_a)
    is_tail = 0 < current_a < _TAIL_CURRENT_C * model.capacity_as / 3600 and work.drive.net_a > 0
    for index in range(len(cells)):
        cell, component, voltage_v = cells[index], components[index, 0], voltages_v[index]
        count_charge(cell, components[index], model, work, voltage_v)
        component.mean[SOC] = clip(component.mean[SOC], 0.0, 1.0)
        if not math.isnan(voltage_v):
            take_first_guesses(cell, components[index], model, work)
            cell.doubt = 1.0 if cell.doubt > _DOUBT_TO_RESTART else 0.0
            if cell.doubt:
                settle_doubt(cell, component, model, work, 1.0)
            if is_tail and look_up(component, model, work, voltage_v)[0] > _FULL_SOC:
                priors.forget(component, SOC, 1.0, 1 - _FULL_SOC)
        summarise(cell, components[index], model, work)


class CoulombCounter(Filter):
    """It uses the voltage only to start, to start again after a long gap, and to see the end of a charge."""

    def step(self, models: Records, step_s: float, current_a: float, voltages_v: Floats) -> None:
        _step(self.cells, self.components, models, self.works, step_s, current_a, voltages_v)
