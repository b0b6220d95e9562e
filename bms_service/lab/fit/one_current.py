"""Logs at one steady current fit closely, yet say nothing of any other current. This restrains their fit."""

from typing import Any

import numpy as np

from bms_service.cells.model import CellModel
from bms_service.cells.schema import CellFile
from bms_service.lab.fit.rows import FittedRun, are_steady
from bms_service.lab.fit.unknowns import Unknowns

_LEAST_RATIO_OF_CURRENTS = 1.5
_LEVEL_SD = 0.02
_DOUBTS = ("resistance_sd_pct", "polarisation_sd_pct", "scatter_pct", "soc_sd_pct")


def has_one_current(runs: list[FittedRun]) -> bool:
    if not are_steady(runs):
        return False
    size_a = np.concatenate([abs(fitted.run.current_a) for fitted in runs])
    moved_as = size_a * np.concatenate([fitted.run.step_s for fitted in runs])
    low_a, high_a = np.quantile(size_a, [0.1, 0.9], weights=moved_as, method="inverted_cdf")
    return bool(high_a < _LEAST_RATIO_OF_CURRENTS * low_a)


def with_prior_resistance(unknowns: Unknowns) -> Unknowns:
    """Only a change of current tells series resistance from the slower losses, so it stays the prior's."""
    size = unknowns.index["series"].size
    return unknowns.with_covariances({"series": np.full((size, size), _LEVEL_SD**2)})


def as_unsure_as(prior: CellFile, cell: CellFile) -> CellFile:
    """The cell, with noise nowhere narrower than the prior's."""
    wider: dict[str, Any] = {
        name: max(getattr(cell.noise, name), getattr(prior.noise, name)) for name in _DOUBTS
    }
    wider["stretch_sd_pct"] = prior.noise.stretch_sd_pct
    model = CellModel(prior)
    prior_sd_v = [
        np.interp(
            cell.noise.soc_pct or [], 100 * model.knots, model.at(at_c)[0]["voltage_sd_v"][: len(model.knots)]
        )
        for at_c in cell.temperatures_c
    ]
    wider["voltage_sd_v"] = np.maximum(np.array(cell.noise.voltage_sd_v), prior_sd_v).round(4).tolist()
    return cell.model_copy(update={"noise": cell.noise.model_copy(update=wider)})
