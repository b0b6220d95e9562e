"""How each cell differs from the typical one. Taking the difference cancels the model's own error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Flags, Floats, extend
from bms_service.cells.stretch import unstretched
from bms_service.learning.smoother import Smoother, Solution, student_cost, student_weight
from bms_service.learning.unknowns import AT, EPOCHS, walk
from bms_service.learning.voltage import stretch_of

# A cell's SOC is the typical one's, plus its lead, less (size + wear) times the depth of discharge.
LEAD, RESISTANCE = slice(0, EPOCHS), slice(EPOCHS, 2 * EPOCHS)
SIZE, WEAR, BIAS, COUNT = range(2 * EPOCHS, 2 * EPOCHS + 4)
LEAD_NOW, RESISTANCE_NOW = LEAD.stop - 1, RESISTANCE.stop - 1

_NOISE_V, _CURVE_SHARE, _LOAD_SHARE, _SOC_SD = 0.0007, 0.2, 0.02, 0.002
_HIGHEST_OFF_THE_KNEE, _HIGHEST_IN_BODY = 0.99, 0.95
_LONGEST_STEP_SOC = 0.06
_TAIL_DEGREES = 3.0
_FRESH_H, _MOST_DISCOUNT = 15 * 24.0, 20.0


@dataclass(frozen=True)
class Differences:
    values: Floats
    covariances: Floats
    leads_by_body: Floats
    """The typical cell's depth when each cell is full, told without the top knee so as to count it once."""
    misfits: Floats
    """The cost of each cell's frames."""


def depth_weights(soc: float) -> Floats:
    """Those of a cell's values in the difference of its SOC, now."""
    weights = np.zeros(COUNT)
    weights[LEAD_NOW], weights[SIZE], weights[WEAR] = 1.0, soc - 1, soc - 1
    return weights


class _Misses(NamedTuple):
    residual: Floats
    """In volts, but in SOC at the top."""
    sd: Floats
    at_top: Flags
    near_top: Flags
    """Also the foot of the knee, where a leading cell would only confirm the place that it was given."""
    by_lead: Floats
    by_stretch: Floats


class _Prior:
    """A string may be far out of balance, a balancer quick and a link loose, so all three have long tails."""

    def __init__(self, days: Floats) -> None:
        each, self._fixed = np.eye(COUNT), np.zeros((COUNT, COUNT))
        self._fixed[SIZE, SIZE], self._fixed[WEAR, WEAR], self._fixed[BIAS, BIAS] = (
            0.025**2,
            0.02**2,
            0.005**2,
        )
        self._fixed_precision = np.linalg.pinv(self._fixed)
        self._covariances, self._measures = np.zeros((2, 4, COUNT, COUNT))
        self._degrees = np.zeros(4)
        drifts = 0.0005**2 * np.outer(days, days) + walk(0.0007**2 * days), walk(0.01**2 * days)
        for index, (place, level_sd, drift) in enumerate(
            zip((LEAD, RESISTANCE), (0.03, 0.3), drifts, strict=True)
        ):
            now = each[place][-1:]
            self._add(2 * index, place, np.full((EPOCHS, EPOCHS), level_sd**2), now)
            self._add(2 * index + 1, place, drift, each[place][:-1] - now)

    def _add(self, term: int, place: slice, covariance: Floats, sums: Floats) -> None:
        """Each row of `sums` tells how far this term has gone."""
        self._covariances[term, place, place], self._degrees[term] = covariance, _TAIL_DEGREES + len(sums)
        self._measures[term] = sums.T @ np.linalg.solve(sums @ self._covariances[term] @ sums.T, sums)

    def _squared(self, values: Floats) -> Floats:
        return np.asarray((values @ self._measures * values).sum(axis=2).T)

    def precisions(self, values: Floats) -> Floats:
        widenings = np.maximum((_TAIL_DEGREES + self._squared(values)) / self._degrees, 1)
        return np.asarray(np.linalg.inv(self._fixed + np.tensordot(widenings, self._covariances, 1)))

    def costs(self, values: Floats) -> Floats:
        fixed = (values @ self._fixed_precision * values).sum(axis=1)
        return np.asarray((np.log1p(self._squared(values) / _TAIL_DEGREES) @ self._degrees + fixed) / 2)


class Comparison:
    """Arrays have a row for each cell, and a column for each frame."""

    def __init__(self, smoother: Smoother, solution: Solution) -> None:
        self._voltage = voltage = smoother.voltage
        self._response, self._shared = response, values = solution.response, solution.guess.values
        self._epochs = smoother.epochs.weights
        # On a charger, lead-acid cells differ by how readily they gas.
        self.looks = smoother.looks * ~(voltage.plain.has_acid & response.is_full)
        # A cell's size is taken as constant, but it may fail or be replaced.
        age_h = voltage.rows["hours"][-1] - voltage.rows["hours"]
        self.looks /= np.clip((age_h / _FRESH_H) ** 2, 1, _MOST_DISCOUNT)
        self._stretch = stretch_of(voltage.plain, values, self._epochs @ values[AT["wear"]])
        ocv_v, fast_v, slow_v = voltage.tables_v(values)
        self._ocv_v, self._gap_v = ocv_v, fast_v + slow_v
        self._depth = 1 - solution.guess.soc
        self._resting_v = voltage.rows["voltage_v"] - response.drop_v
        self._soc = solution.guess.soc + response.shift
        self._wider = response.is_full * voltage.widening_soc(values, response.fullest, self._resting_v)
        self._plain = unstretched(self._soc, self._stretch)[0]
        self.prior = _Prior(smoother.epochs.days_ago)

    def _curve_v(self, plain_soc: Floats) -> Floats:
        knots, rows = self._voltage.plain.soc, self._voltage.rows
        gap_v = (rows["hysteresis"] + rows["slow_hysteresis"]) / 2 * np.interp(plain_soc, knots, self._gap_v)
        return np.asarray(extend(plain_soc, knots, self._ocv_v) + gap_v)

    def _misses(self, values: Floats, differences_v: Floats) -> _Misses:
        voltage, response, plain = self._voltage, self._response, self._voltage.plain
        lead = values[:, LEAD] @ self._epochs.T - np.outer(values[:, SIZE] + values[:, WEAR], self._depth)
        left_v = (
            differences_v - values[:, [BIAS]] - values[:, RESISTANCE] @ self._epochs.T * response.linear_v
        )
        resting_v = self._resting_v + left_v
        stretch = self._stretch * np.exp(plain.stretches * values[:, [WEAR]])
        counted, by_soc, by_stretch = unstretched(self._soc + lead, stretch)
        is_low = voltage.is_low(self._shared, resting_v, response.drop_v)
        typical_v = self._curve_v(self._plain)
        position = np.where(is_low, voltage.read_back(self._shared, typical_v + left_v, -1.0), counted)
        apart_v = self._curve_v(position) - typical_v
        slope_v = (self._curve_v(position + _SOC_SD) - self._curve_v(position - _SOC_SD)) / (2 * _SOC_SD)
        residual = left_v - apart_v - slope_v * (counted - position)
        sd = np.sqrt(
            _NOISE_V**2
            + (_CURVE_SHARE * apart_v) ** 2
            + (_SOC_SD * slope_v) ** 2
            + (_LOAD_SHARE * voltage.rows["load_v"]) ** 2
        )

        # At the top, a cell on the knee is placed by its voltage, and one that is not must be short of it.
        is_full = voltage.is_full(self._shared, resting_v, response.drop_v)
        at_top = is_full | response.near_top
        wider = voltage.widening_soc(self._shared, response.fullest, resting_v) - self._wider
        highest = np.where(response.on_knee, _HIGHEST_OFF_THE_KNEE - wider, np.inf)
        off_knee = np.minimum(self._soc + lead, highest)
        placed = np.where(is_full, voltage.read_back(self._shared, resting_v, 1.0) - wider, off_knee)
        residual = np.where(at_top, placed - self._soc - lead, residual)
        sd = np.where(at_top, voltage.top_sd() * np.where(response.on_knee, 1, 2), sd)
        by_lead = np.where(at_top, residual != 0, slope_v * by_soc)
        near_top = at_top | (plain.has_top_knee & (counted > _HIGHEST_IN_BODY))
        return _Misses(
            residual, sd, at_top, near_top, by_lead, ~at_top * plain.stretches * slope_v * by_stretch
        )

    def _costs(self, misses: _Misses, differences_v: Floats) -> Floats:
        widened = np.log(np.where(misses.at_top, 1, misses.sd / _NOISE_V))
        costs = student_cost((misses.residual / misses.sd) ** 2) + widened
        return np.asarray(self.looks * ~np.isnan(differences_v) * costs)

    def costs(self, values: Floats, differences_v: Floats) -> Floats:
        return self._costs(self._misses(values, np.nan_to_num(differences_v)), differences_v)

    def _derivatives(self, misses: _Misses) -> Floats:
        by_lead, off_top = misses.by_lead, ~misses.at_top
        derivatives = np.empty((*by_lead.shape, COUNT))
        derivatives[..., LEAD] = by_lead[..., None] * self._epochs
        derivatives[..., RESISTANCE] = (off_top * self._response.linear_v)[..., None] * self._epochs
        derivatives[..., SIZE] = -by_lead * self._depth
        derivatives[..., WEAR] = derivatives[..., SIZE] + misses.by_stretch
        derivatives[..., BIAS] = off_top
        return derivatives

    def fit(self, values: Floats, differences_v: Floats, rounds: int) -> Differences:
        """From `values`, by Gauss-Newton. NaN stands for a frame in which the cell was not heard."""
        is_heard, heard_v = ~np.isnan(differences_v), np.nan_to_num(differences_v)
        for _ in range(rounds):
            misses, precisions = self._misses(values, heard_v), self.prior.precisions(values)
            derivatives, residual, near_top = self._derivatives(misses), misses.residual, misses.near_top
            weights = self.looks * is_heard * student_weight(residual, misses.sd)
            normal, gradient = _equations(derivatives, residual, weights * ~near_top)
            normal += precisions
            gradient -= precisions @ values[..., None]
            by_body = values + np.linalg.solve(normal, gradient)[..., 0]
            top = near_top.any(axis=0)
            top_normal, top_gradient = _equations(
                derivatives[:, top], residual[:, top], (weights * near_top)[:, top]
            )
            covariances = np.linalg.inv(normal + top_normal)
            change = (covariances @ (gradient + top_gradient))[..., 0]
            longest = abs(change[:, [*range(EPOCHS), SIZE, WEAR]]).max(axis=1, keepdims=True)
            values = values + change / np.maximum(longest / _LONGEST_STEP_SOC, 1)
            if longest.max() < 2 * _SOC_SD:
                break
        leads = by_body[:, LEAD] / (1 + by_body[:, [SIZE]] + by_body[:, [WEAR]])
        return Differences(values, np.asarray(covariances), leads, self._costs(misses, differences_v))


def _equations(derivatives: Floats, residual: Floats, weights: Floats) -> tuple[Floats, Floats]:
    weighted = (derivatives * weights[..., None]).transpose(0, 2, 1)
    return weighted @ derivatives, weighted @ residual[..., None]
