"""What a study says of the battery's health, and of how far the learning has come."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import UNKNOWN_WEAR_SD, CellModel
from bms_service.filters.compiled import Records
from bms_service.learning.lesson import Lesson

Need = Literal["use", "full_charge", "deep_discharge"]

_WELL_KNOWN_SD = 0.025
_FULL_SOC, _LOW_SOC = 0.93, 0.25
_RECENT_H = 45 * 24.0
_AS_NEW_MOVED = 2.0  # one cycle
_UNREAD_C = 0.01


def unlearnt_capacity_sd(model: CellModel) -> float:
    """As a share. Neither the cell's file nor its label says how worn it is."""
    sd = model.file.noise.capacity_sd_pct / 100
    return math.hypot(sd, UNKNOWN_WEAR_SD) if sd else 0.0


@dataclass(frozen=True)
class Condition:
    usable: float
    """What the string can give from full to empty, over the rated capacity."""
    resistance_soh_pct: Floats
    """NaN until there is a cycle to compare with."""
    learning_pct: float
    needs: Need | None


def judge(model: CellModel, lesson: Lesson, rows: Records, soc: Floats, growth: Floats) -> Condition:
    """`growth` is the logarithm of each cell's resistance in each epoch, over what it was when new."""
    # With no probe, cold would pass for age. It comes and goes, so of what all cells share, the least counts.
    shared = np.median(growth, axis=0)
    growth = growth[:, -1] - (np.ptp(rows["temperature_c"]) < _UNREAD_C) * (shared[-1] - shared.min())
    capacities = 1 / lesson.charge_gain
    usable = float((lesson.cell_soc * capacities).min() + ((1 - lesson.cell_soc) * capacities).min())
    is_known = rows["moved"][-1] >= _AS_NEW_MOVED
    health_pct = np.maximum(100 * (2 - np.exp(growth)), 0).round(1) if is_known else growth * np.nan
    widest_sd = max(unlearnt_capacity_sd(model), 2 * _WELL_KNOWN_SD)
    progress = math.log(widest_sd / lesson.capacity_sd) / math.log(widest_sd / _WELL_KNOWN_SD)
    recent = soc[rows["hours"] > rows["hours"][-1] - _RECENT_H]
    needs: Need | None = None
    if progress < 1:
        top_soc = recent.max() + np.ptp(lesson.cell_soc)
        needs = (
            "full_charge" if top_soc < _FULL_SOC else "deep_discharge" if recent.min() > _LOW_SOC else "use"
        )
    return Condition(usable, health_pct, round(100 * min(max(progress, 0.0), 1.0), 1), needs)
