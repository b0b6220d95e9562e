"""How well the generic cell explains the same rows, for judging whether a fit was worth it."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.lab.fit.fitting import Fit
from bms_service.lab.fit.rows import RUN_UNKNOWNS
from bms_service.lab.fit.solver import solve

_LEVELS = ("series", "branch")
_LEVEL_SD = 1.5
_HELD_SD = 1e-5


def generic_residuals_v(fit: Fit) -> list[Floats]:
    """It may learn what the filter would: each run's start and sensor errors, and resistance's level."""
    covariances = {
        name: _HELD_SD**2 * np.eye(index.size) + _LEVEL_SD**2 * (name in _LEVELS)
        for name, index in fit.unknowns.index.items()
        if name not in RUN_UNKNOWNS
    }
    return solve(fit.unknowns.with_covariances(covariances), fit.shape, fit.runs).left_out_residuals_v
