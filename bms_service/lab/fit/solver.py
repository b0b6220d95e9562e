"""Robust, regularised least squares over all runs at once, and residuals on rows left out of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import kernel
from bms_service.lab.fit.response import Response, respond
from bms_service.lab.fit.rows import FittedRun
from bms_service.lab.fit.unknowns import Indices, Shape, Unknowns

_TOLERANCES = (30.0, 10.0, 3.0, 1.0)  # far from the answer, no row is an outlier yet
_STEPS_AT_EACH_TOLERANCE = (3, 3, 3, 14)
_FOLDS = 3
_FOLD_WIDTH_SOC = 0.12


@dataclass(frozen=True)
class Solution:
    values: Floats
    responses: list[Response]
    left_out_residuals_v: list[Floats]


@kernel
def _accumulate(
    normal: Floats,
    gradient: Floats,
    columns: Indices,
    derivatives: Floats,
    weights: Floats,
    residuals_v: Floats,
) -> None:
    for row in range(len(weights)):
        for i in range(columns.shape[1]):
            weighted = weights[row] * derivatives[row, i]
            if weighted != 0:
                gradient[columns[row, i]] += weighted * residuals_v[row]
                line = normal[columns[row, i]]
                for j in range(columns.shape[1]):
                    line[columns[row, j]] += weighted * derivatives[row, j]


def _expected_error_v(response: Response) -> Floats:
    by_slope_v = 0.002 * np.minimum(abs(response.slope_v), 40)
    by_slope_v += 20 * np.maximum(response.soc - 1, 0)  # past full, a row says only that its count is off
    return np.asarray(np.sqrt(0.002**2 + (0.02 * response.overpotential_v) ** 2 + by_slope_v**2))


class _Problem:
    def __init__(self, unknowns: Unknowns, shape: Shape, runs: list[FittedRun]) -> None:
        self._index, self._shape, self._runs = unknowns.index, shape, runs
        self.prior_mean, self.prior_precision = unknowns.mean, unknowns.precision

    def respond(self, values: Floats) -> list[Response]:
        return [
            respond(values, self._index, self._shape, number, run) for number, run in enumerate(self._runs)
        ]

    def cost(self, values: Floats, responses: list[Response], scales_v: list[Floats]) -> float:
        """Student's t on four degrees of freedom, and the prior."""
        apart = values - self.prior_mean
        misfits = (
            run.looks @ np.log1p((response.residual_v / scale_v) ** 2 / 4)
            for run, response, scale_v in zip(self._runs, responses, scales_v, strict=True)
        )
        return float(4 * sum(misfits) + apart @ self.prior_precision @ apart)

    def equations(
        self,
        values: Floats,
        responses: list[Response],
        scales_v: list[Floats],
        kept: list[Floats] | None = None,
    ) -> tuple[Floats, Floats]:
        normal, gradient = self.prior_precision.copy(), self.prior_precision @ (self.prior_mean - values)
        for number, (run, response) in enumerate(zip(self._runs, responses, strict=True)):
            weights = run.looks / (scales_v[number] ** 2 + response.residual_v**2 / 4)
            weights *= 1 if kept is None else kept[number]
            _accumulate(
                normal, gradient, response.columns, response.derivatives, weights, response.residual_v
            )
        return normal, gradient

    def left_out_residuals(
        self, values: Floats, responses: list[Response], scales_v: list[Floats]
    ) -> list[Floats]:
        """Each stretch of SOC in each log, as told by a model refitted (in one linear step) without it."""
        names = sorted({fitted.run.log_name for fitted in self._runs})
        folds = [
            (response.soc // _FOLD_WIDTH_SOC + names.index(fitted.run.log_name)) % _FOLDS
            for fitted, response in zip(self._runs, responses, strict=True)
        ]
        residuals_v = [response.residual_v.copy() for response in responses]
        whole = _solved(*self.equations(values, responses, scales_v))
        for fold in range(_FOLDS):
            kept = [(own != fold).astype(float) for own in folds]
            change = _solved(*self.equations(values, responses, scales_v, kept)) - whole
            for residual_v, response, mask in zip(residuals_v, responses, kept, strict=True):
                residual_v -= (1 - mask) * (response.derivatives * change[response.columns]).sum(axis=1)
        return residuals_v


def _solved(normal: Floats, gradient: Floats) -> Floats:
    return np.asarray(cho_solve(cho_factor(normal, check_finite=False), gradient, check_finite=False))


def solve(
    unknowns: Unknowns,
    shape: Shape,
    runs: list[FittedRun],
    on_progress: Callable[[float], None] = lambda share: None,
) -> Solution:
    """Gauss-Newton, with each step halved until it lowers the cost."""
    problem = _Problem(unknowns, shape, runs)
    values = problem.prior_mean
    responses = problem.respond(values)
    for stage, (tolerance, steps) in enumerate(zip(_TOLERANCES, _STEPS_AT_EACH_TOLERANCE, strict=True)):
        for step in range(steps):
            on_progress((stage + step / steps) / len(_TOLERANCES))
            scales_v = [tolerance * _expected_error_v(response) for response in responses]
            cost = problem.cost(values, responses, scales_v)
            change = _solved(*problem.equations(values, responses, scales_v))
            change /= max(1.0, abs(change).max() / 1.5)
            gain = 0.0
            for share in (1, 0.5, 0.2, 0.05):
                trial = problem.respond(values + share * change)
                gain = cost - problem.cost(values + share * change, trial, scales_v)
                if gain > 0:
                    values, responses = values + share * change, trial
                    break
            if not gain > 1e-3 * cost:
                break
    return Solution(values, responses, problem.left_out_residuals(values, responses, scales_v))
