"""The tridiagonal system of a chain: each frame's SOC is tied only to its neighbours'."""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import kernel


@kernel
def _eliminate(own: Floats, ties: Floats, sides: Floats, last_var: Floats, step_var: Floats) -> float:
    count, log_determinant = len(own), 0.0
    for i in range(count):  # `own` becomes the precision of each frame from those up to it
        if i:
            share = ties[i - 1] / (own[i - 1] + ties[i - 1])
            own[i] += share * own[i - 1]
            for j in range(sides.shape[1]):
                sides[i, j] += share * sides[i - 1, j]
        log_determinant += math.log(own[i] + (ties[i] if i < count - 1 else 0.0))
    variance = last_var[0] = 1 / own[count - 1]
    for j in range(sides.shape[1]):
        sides[count - 1, j] *= variance
    for i in range(count - 2, -1, -1):
        spread = 1 / (own[i] + ties[i])
        for j in range(sides.shape[1]):
            sides[i, j] = spread * (sides[i, j] + ties[i] * sides[i + 1, j])
        step_var[i] = spread + (own[i] * spread) ** 2 * variance
        variance = spread + (ties[i] * spread) ** 2 * variance
    return log_determinant


def solve_chain(own: Floats, ties: Floats, sides: Floats) -> tuple[Floats, float, Floats, float]:
    """For a matrix of each frame's `own` precision, and `ties` on the differences between neighbours.

    Returns the solution for each column of `sides`, the last frame's variance, that of each difference,
    and the log determinant.
    """
    solved, last_var, step_var = np.array(sides, order="C"), np.empty(1), np.empty(len(ties))
    log_determinant = _eliminate(own.copy(), ties, solved, last_var, step_var)
    return solved, float(last_var[0]), step_var, log_determinant
