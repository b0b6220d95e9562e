"""OCV look-up: SOC from the voltage alone, less the drop that the model expects under load."""

import math
from typing import NamedTuple

from bms_service.cells.curves import Floats
from bms_service.filters import priors
from bms_service.filters.base import Filter, begin_step
from bms_service.filters.compiled import Records, kernel
from bms_service.filters.observation import observe
from bms_service.filters.rivals.shared import count_charge, look_up, take_first_guesses
from bms_service.filters.state import SOC
from bms_service.filters.summary import summarise

_DOUBT_TO_RESTART = 0.25


class LookupSettings(NamedTuple):
    smoothing_s: float = 10.0
    widening: float = 0.5
    """Of the interval."""


@kernel
def _step(
    cells: Records,
    components: Records,
    models: Records,
    works: Records,
    step_s: float,
    current_a: float,
    voltages_v: Floats,
    smoothing_s: float,
    widening: float,
) -> None:
    model, work = models[0], works[0]
    begin_step(work, model, step_s, current_a)
    for index in range(len(cells)):
        cell, component, voltage_v = cells[index], components[index, 0], voltages_v[index]
        before, before_sd = component.mean[SOC], math.sqrt(component.covariance[SOC, SOC])
        count_charge(
            cell, components[index], model, work, voltage_v
        )  # counts only while a voltage is missing
        if not math.isnan(voltage_v):
            take_first_guesses(cell, components[index], model, work)
            cell.predicted_v = observe(component, model, work).predicted_v
            soc, soc_sd = look_up(component, model, work, voltage_v)
            kept = 0.0 if cell.doubt > _DOUBT_TO_RESTART else math.exp(-step_s / smoothing_s)
            priors.forget(
                component, SOC, soc + kept * (before - soc), kept * before_sd + (1 - kept) * widening * soc_sd
            )
            cell.doubt = 0.0
        summarise(cell, components[index], model, work)


class OcvLookup(Filter):
    settings = LookupSettings()

    def step(self, models: Records, step_s: float, current_a: float, voltages_v: Floats) -> None:
        _step(self.cells, self.components, models, self.works, step_s, current_a, voltages_v, *self.settings)
