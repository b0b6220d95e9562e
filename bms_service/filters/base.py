"""What every filter has in common: a belief for each cell of a series string."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.schema import MAX_KNOTS
from bms_service.filters import priors
from bms_service.filters.circuit import NET_CURRENT_TIME_S, advance_drive, lay_out_terminal
from bms_service.filters.compiled import Record, Records, kernel
from bms_service.filters.motion import lay_out_motion
from bms_service.filters.observation import weigh_freshness
from bms_service.filters.state import (
    CELL,
    COMPONENT,
    CURVE_ERROR,
    LOCAL_ERROR,
    MAX_COMPONENTS,
    POOL_SIZE,
    SLICE,
    SOC,
    SOC_ERROR,
    WORK,
    Tuning,
)
from bms_service.filters.summary import summarise

_UNKNOWN_SOC, _UNKNOWN_SOC_SD = 0.5, 0.3
_UNCHECKED_DOUBT = 0.015  # until there is a voltage, a told SOC is reported as it was told


@kernel
def begin_step(work: Record, model: Record, step_s: float, current_a: float) -> None:
    """All of a step that is the same for every cell."""
    advance_drive(work.drive, model, step_s, current_a)
    lay_out_terminal(work.terminal, model, work.drive)
    lay_out_motion(work, model, step_s)
    weigh_freshness(work, model, step_s)


@kernel
def _start(components: Records, models: Records, works: Records, soc: float, soc_sd: float) -> None:
    for index in range(len(components)):
        priors.start(components[index, 0], models[0], works[0], soc, soc_sd)


@kernel
def _keep_soc_alone(cells: Records, components: Records, models: Records, works: Records, sd: float) -> None:
    for index in range(len(cells)):
        for slot in range(cells[index].count):
            component = components[index, slot]
            weight, soc, soc_var = component.weight, component.mean[SOC], component.covariance[SOC, SOC]
            priors.start(component, models[0], works[0], soc, math.sqrt(soc_var + sd**2))
            component.weight = weight


@kernel
def _lose_track(
    cells: Records,
    components: Records,
    models: Records,
    works: Records,
    unseen_s: float,
    sd: float,
    doubt: float,
    rested: float,
) -> None:
    model, work = models[0], works[0]
    for k in range(model.branches):
        decay = math.exp(-unseen_s / model.time_constant_s[k])
        work.drive.branch_a[k] *= decay
        work.drive.saturated[k] *= decay
        work.drive.branch_memory[k] = 1 - decay * (1 - work.drive.branch_memory[k])
    work.drive.net_a *= math.exp(-unseen_s / NET_CURRENT_TIME_S)
    lay_out_terminal(work.terminal, model, work.drive)
    for index in range(len(cells)):
        cell = cells[index]
        if rested > 0:
            share = (1 - rested) * (1 - doubt) / (1 - (1 - rested) * doubt)
            cell.count = priors.add_rival(components[index], cell.count, share, work)
        for slot in range(cell.count):
            if rested > 0 and slot < cell.count - 1:
                priors.rest(components[index, slot], model, work, unseen_s)
            else:
                priors.stray(components[index, slot], model, work, unseen_s, sd, doubt)
        cell.doubt = 1 - (1 - cell.doubt) * (1 - (1 - rested) * doubt)
        cell.predicted_v = math.nan
        summarise(cell, components[index], model, work)


def forget_in_each(components: Records, entry: int, mean: Floats | float, sd: Floats | float) -> None:
    """As `priors.forget`, for one cell's components or for a row of them for each cell."""
    components["covariance"][..., entry, :] = components["covariance"][..., entry] = 0.0
    components["mean"][..., entry] = np.reshape(mean, (-1, 1))
    components["covariance"][..., entry, entry] = np.reshape(sd, (-1, 1)) ** 2 + 1e-16


def forget_errors_in_each(components: Records) -> None:
    for entry in (SOC_ERROR, LOCAL_ERROR, CURVE_ERROR):
        forget_in_each(components, entry, 0.0, 1.0)


class Filter(ABC):
    """`models` is always `CellModel.at(temperature)`. Power and forecasts read `cells` and `components`."""

    def __init__(
        self,
        models: Records,
        series: int,
        soc: float | None = None,
        soc_sd: float = 0.025,
        tuning: Tuning | None = None,
    ) -> None:
        tuning = tuning or Tuning()
        self.works = np.zeros(1, WORK)
        self.works["tuning"][0] = tuple(tuning)
        self.works["drive"]["branch_memory"] = 1.0
        self.cells = np.zeros(series, CELL)
        self.cells["count"] = 1
        self.cells["doubt"] = 1.0 if soc is None else min(tuning.doubt_by_start_sd * soc_sd, _UNCHECKED_DOUBT)
        self.cells["voltage_v"] = models["nominal_voltage_v"][0]
        self.components = np.zeros((series, MAX_COMPONENTS), COMPONENT)
        self.pool = np.zeros(POOL_SIZE, COMPONENT)
        self.slices = np.zeros(MAX_KNOTS, SLICE)
        if soc is None:
            soc, soc_sd = _UNKNOWN_SOC, _UNKNOWN_SOC_SD
        _start(self.components, models, self.works, float(soc), float(soc_sd))

    @abstractmethod
    def step(self, models: Records, step_s: float, current_a: float, voltages_v: Floats) -> None:
        """Count the charge, correct each cell whose voltage is not NaN, and bring `cells` up to date."""

    def lose_track(
        self, models: Records, unseen_s: float, soc_sd: float, doubt: float, rested: float = 0.0
    ) -> None:
        """Time passed unseen. With chance `rested` nothing moved, which only a mixture can keep in mind.

        Otherwise SOC strayed by `soc_sd` or, with chance `doubt`, could now be anything.
        """
        _lose_track(self.cells, self.components, models, self.works, float(unseen_s), soc_sd, doubt, rested)

    def mean_soc(self) -> float:
        """From the components, since `cells` is only up to date after a step."""
        weights = self.components["weight"] * (np.arange(MAX_COMPONENTS) < self.cells["count"][:, None])
        return float(np.average(self.components["mean"][..., SOC], weights=weights))

    def keep_soc_alone(self, models: Records, soc_sd: float) -> None:
        """Forget what was learnt against another model, and widen SOC by `soc_sd`."""
        _keep_soc_alone(self.cells, self.components, models, self.works, soc_sd)
        self.cells["bias_v"] = 0.0
