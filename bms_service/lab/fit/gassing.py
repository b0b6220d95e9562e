"""Takes off the logs the charge that went into gas."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bms_service.bookkeeping.gassing import MOST_SHARE, gassing_a
from bms_service.cells.curves import Floats
from bms_service.cells.schema import Gassing
from bms_service.lab.fit.assembly import rounded
from bms_service.lab.fit.chemistry import Chemistry
from bms_service.lab.fit.runs import Run, full_rows

_LEVELS = np.geomspace(0.2, 8, 60)  # over the usual: from a new sealed cell to an old flooded one
_LEAST_LOSS_SOC = 0.005


def _lost_a(run: Run, usual: Gassing, level: float) -> Floats:
    known = np.isfinite(run.voltage_v)
    voltage_v = np.interp(run.time_s, run.time_s[known], run.voltage_v[known])
    lost_a = level * gassing_a(usual, voltage_v, run.temperature_c)
    return np.asarray(np.minimum(lost_a, MOST_SHARE * np.maximum(run.current_a, 0)))


def _levels(run: Run, usual: Gassing, chemistry: Chemistry, capacity_ah: float) -> list[float]:
    """For each stretch from a known SOC to a full charge, the level of gassing that closes its count."""
    known = dict.fromkeys(full_rows(run, chemistry, capacity_ah), 1.0)
    if run.reference_soc is not None:
        known = {0: float(run.reference_soc[0])} | known
    levels = []
    for start, end in pairwise(known):
        part = run[start : end + 1]
        surplus_ah = part.charge_ah[-1] - (1 - known[start]) * capacity_ah
        losses_ah = [_lost_a(part, usual, level) @ part.step_s / 3600 for level in _LEVELS]
        if losses_ah[-1] > _LEAST_LOSS_SOC * capacity_ah:
            levels.append(float(np.interp(surplus_ah, losses_ah, _LEVELS)))
    return levels


def without_gassing(
    by_log: list[list[Run]], chemistry: Chemistry, capacity_ah: float
) -> tuple[list[list[Run]], Gassing | None]:
    """The runs with only the current that was stored, and the cell's gassing. Only its level is fitted."""
    if chemistry.gassing is None:
        return by_log, None
    usual = chemistry.gassing.model_copy(update={"current_a": chemistry.gassing.current_a * capacity_ah})
    levels = [[_levels(run, usual, chemistry, capacity_ah) for run in runs] for runs in by_log]
    overall = float(np.median([level for of_log in levels for own in of_log for level in own] or [1.0]))
    stored = [
        [
            replace(run, current_a=run.current_a - _lost_a(run, usual, float(np.median(own or [overall]))))
            for run, own in zip(runs, of_log, strict=True)
        ]
        for runs, of_log in zip(by_log, levels, strict=True)
    ]
    return stored, usual.model_copy(update={"current_a": rounded(overall * usual.current_a)})
