"""Finds every frame's SOC and the unknowns together, by Gauss-Newton with a Student's t loss.

The current is the odometer, the curve is the map, and a full charge closes the loop.
"""

from dataclasses import dataclass, replace

import numpy as np

from bms_service.cells.curves import Flags, Floats
from bms_service.learning.acid import AcidVoltageModel
from bms_service.learning.chain import solve_chain
from bms_service.learning.counting import MOVING, Links
from bms_service.learning.frames import Frames
from bms_service.learning.plain import Plain
from bms_service.learning.possible import Possible
from bms_service.learning.unknowns import ANYWHERE_SD, NOW, Epochs, Prior
from bms_service.learning.voltage import Response, VoltageModel, with_possible_stretch

_DEGREES, _KNEE_DEGREES = 4.0, 30.0  # a knee is no outlier, however far off the count is
_INDEPENDENT_SHARE = 0.4  # of a frame's error; the rest it has in common with its neighbours
_VOLTAGE_NOISES, _COUNTING_NOISES = (0.6, 8.0), (0.5, 300.0)  # the bounds of `Noise`
_USUAL_SD_V = 0.004
_FIRST_FRAME_H = 1.0
_OUT_OF_RANGE_SD = 0.005
_LONGEST_STEP_SOC, _LONGEST_STEP = 0.12, 0.7
_SETTLED_SOC = 0.001
_LEAST_ODDS = 0.5
_LEADERS_MARGIN_V = 0.025  # the highest of many readings is high by chance too
_COST_SLACK = 0.01  # for each look: the kinks of the curve make the cost a little rough


@dataclass(frozen=True)
class Guess:
    values: Floats
    soc: Floats
    was_used: Floats
    """For each link, 1 if charge moved unseen."""


@dataclass(frozen=True)
class Noise:
    """This battery's, over the usual: a deviation for the voltage, and a variance for the count."""

    voltage: float = 1.0
    counting: float = 1.0


@dataclass(frozen=True)
class Solution:
    guess: Guess
    response: Response
    covariance: Floats
    prior_precision: Floats
    prior_covariance: Floats
    last_by_values: Floats
    """How the last frame's SOC moves with the unknowns."""
    last_var: float
    """Its variance, given them."""
    gaps_var: float
    """What the chance that a recent gap was no rest adds to that."""
    odds_of_use: Floats
    shown_noise: Noise
    cost: float
    """Less the logarithm of the evidence, by Laplace's approximation."""

    @property
    def has_been_full(self) -> bool:
        return bool(self.response.near_top.any())


@dataclass(frozen=True)
class _Point:
    guess: Guess
    response: Response
    moves: Floats
    bounds: Floats
    """How far each frame's SOC is from where a leading cell, or the range of SOC, puts it."""
    bound_sd: Floats
    is_led: Flags
    precision: Floats
    prior_covariance: Floats
    prior_cost: float


def _degrees(is_full: Flags) -> Floats:
    return np.where(is_full, _KNEE_DEGREES, _DEGREES)


def student_cost(squared: Floats, degrees: Floats | float = _DEGREES) -> Floats:
    return np.asarray((degrees + 1) / 2 * np.log1p(squared / degrees))


def student_weight(residual: Floats, sd: Floats | float, degrees: Floats | float = _DEGREES) -> Floats:
    return np.asarray((degrees + 1) / (degrees * sd**2 + residual**2))


class Smoother:
    def __init__(
        self,
        plain: Plain,
        frames: Frames,
        epochs: Epochs,
        prior: Prior,
        noise: Noise,
        start_sd: float,
        links: Links,
        leads: Floats,
        ohmic: Floats,
    ) -> None:
        """`start_sd` is of the SOC that the filters began with.

        For each cell and epoch, `leads` is the typical depth at which it is full; `ohmic`, its excess.
        """
        self.epochs, self.prior = epochs, prior
        self.voltage = (AcidVoltageModel if plain.has_acid else VoltageModel)(plain, frames.rows, self.epochs)
        self.links = links
        self._possible = Possible(plain, self.links, is_labelled=prior.is_labelled)
        self.looks = _INDEPENDENT_SHARE * self.voltage.rows["looks"]
        self.noise, first = noise, frames.rows[0]
        self._start_soc = float(first["filter_soc"])
        self._start_sd = start_sd if first["hours"] < _FIRST_FRAME_H else ANYWHERE_SD
        highest = frames.differences.argmax(axis=1)
        self._highest_v = self.voltage.rows["voltage_v"] + frames.highest_difference_v()
        self._leads, self._ohmic = (
            (each[highest] * self.epochs.weights).sum(axis=1) for each in (leads, ohmic)
        )

    def _point(self, guess: Guess) -> _Point:
        voltage, values = self.voltage, with_possible_stretch(self.voltage.plain, guess.values)
        guess = replace(guess, values=values)
        response = voltage.respond(values, guess.soc)
        # One cell may end the charge while the typical one is still on its plateau.
        resting_v = self._highest_v - response.drop_v - self._ohmic * response.linear_v
        is_led = voltage.is_full(values, resting_v - _LEADERS_MARGIN_V, response.drop_v) & ~response.on_knee
        early = voltage.rows["rate_c"].clip(0) * values[NOW["top_lag"]]
        on_top = voltage.read_back(values, resting_v, 1.0)
        early += voltage.widening_soc(values, response.fullest, resting_v)
        led_soc = on_top - early - self._leads
        in_range = np.clip(guess.soc, *voltage.soc_range(response.drop_v))
        return _Point(
            guess,
            response,
            self.links.moves(values),
            np.where(is_led, led_soc, in_range) - guess.soc,
            np.where(is_led, 2 * voltage.top_sd(), _OUT_OF_RANGE_SD),
            is_led,
            *self.prior.weigh(values),
        )

    def shortfall_at_full(self, guess: Guess) -> float:
        """The logarithm of how much higher SOC would have to be for the last full charge to read so."""
        point = self._point(guess)
        missing = np.where(point.is_led, point.bounds, point.response.shift)
        last = np.flatnonzero(point.is_led | point.response.is_full)[-1:]
        return float(np.log1p(missing[last] / np.maximum(guess.soc[last], 0.5)).sum())

    def shortfall_at_floor(self, guess: Guess) -> float:
        """The logarithm of how much deeper the last discharge to the floor would have to be to read so."""
        last = np.flatnonzero(self.voltage.rows["floor_v"])[-1:]
        return float(np.log1p(-self._point(guess).bounds[last] / np.maximum(1 - guess.soc[last], 0.2)).sum())

    def _counting_var(self, guess: Guess) -> Floats:
        return np.asarray(self.noise.counting * self.links.counting_var * self.links.gains(guess.values) ** 2)

    def _link_var(self, guess: Guess) -> Floats:
        return self._counting_var(guess) + guess.was_used * self.links.stray_var

    def _weights(self, point: _Point) -> Floats:
        """A knee is seen only briefly, and counts in full."""
        return np.asarray(
            np.where(point.response.on_knee | point.is_led, np.maximum(self.looks, 0.2), self.looks)
        )

    def _cost(self, point: _Point, sd_v: Floats, weights: Floats) -> float:
        jumps = np.diff(point.guess.soc) - point.moves
        misfits = student_cost((point.response.residual_v / sd_v) ** 2, _degrees(point.response.is_full))
        misfits += student_cost((point.bounds / point.bound_sd) ** 2, _degrees(point.is_led))
        start_cost = student_cost(((self._start_soc - point.guess.soc[0]) / self._start_sd) ** 2, _DEGREES)
        counting_cost = 0.5 * (jumps**2 / self._link_var(point.guess)).sum()
        prior_cost = point.prior_cost + self._possible.cost(point.guess.values)
        return float(weights @ misfits + counting_cost + start_cost + prior_cost)

    def _step(self, point: _Point, sd_v: Floats) -> tuple[Floats, Floats, Solution]:
        """The change in the unknowns and in SOC, with the frames eliminated along their chain."""
        guess, response, looks = point.guess, point.response, self._weights(point)
        weights = looks * student_weight(response.residual_v, sd_v, _degrees(response.is_full))
        bound_weights = (
            looks * student_weight(point.bounds, point.bound_sd, _degrees(point.is_led)) * (point.bounds != 0)
        )
        link_var = self._link_var(guess)
        ties, jumps = 1 / link_var, np.diff(guess.soc) - point.moves
        by_links = self.links.derivatives(guess.values, point.moves + jumps * (1 - guess.was_used))

        weighted = response.derivatives * weights[:, None]
        normal = point.precision + weighted.T @ response.derivatives
        normal[np.ix_(MOVING, MOVING)] += (by_links.T * ties) @ by_links
        gradient = weighted.T @ response.residual_v - point.precision @ (guess.values - self.prior.mean)
        gradient[MOVING] += by_links.T @ (ties * jumps)

        sides = np.empty((len(looks), len(gradient) + 1))
        np.multiply(weighted, response.slope_v[:, None], out=sides[:, :-1])
        sides[:, -1] = weights * response.slope_v * response.residual_v + bound_weights * point.bounds
        for columns, pull in ((MOVING, by_links * ties[:, None]), (-1, ties * jumps)):
            sides[1:, columns] -= pull
            sides[:-1, columns] += pull
        own = weights * response.slope_v**2 + bound_weights + 1 / len(looks)
        to_start = self._start_soc - guess.soc[0]
        start_weight = student_weight(to_start, self._start_sd)
        own[0] += start_weight
        sides[0, -1] += start_weight * to_start
        solved, last_var, jump_var, log_determinant = solve_chain(own, ties, sides)
        reduced = sides[:, :-1].T @ solved
        normal -= reduced[:, :-1]
        scales = 1 / np.sqrt(normal.diagonal())
        root = np.linalg.cholesky(normal * np.outer(scales, scales))
        inverse_root = np.linalg.inv(root) * scales
        covariance = inverse_root.T @ inverse_root
        change = self._possible.kept(guess.values, covariance @ (gradient - reduced[:, -1]), covariance)
        soc_change = solved[:, -1] - solved[:, :-1] @ change

        jumps = jumps + np.diff(soc_change) - by_links @ change[MOVING]
        log_determinant += 2 * np.log(root.diagonal() / scales).sum() + np.log(link_var).sum()
        cost = self._cost(point, sd_v, looks) + self.links.cost(guess.was_used) + 0.5 * log_determinant
        # Rivals differ in which frames they put on a knee, and none must gain by that alone.
        cost += self.looks @ np.log(np.where(response.on_knee, _USUAL_SD_V * self.noise.voltage, sd_v))
        odds, if_used = self.links.odds_of_use(jumps, jump_var, link_var, self._counting_var(guess))
        gaps_var = float(
            (self.links.is_recent * (1 - guess.was_used) / (1 + np.exp(-odds.clip(-30, 30)))) @ if_used
        )
        noise = self._shown_noise(point, jumps, jump_var)
        return (
            change,
            soc_change,
            Solution(
                guess,
                response,
                covariance,
                point.precision,
                point.prior_covariance,
                -solved[-1, :-1],
                last_var,
                gaps_var,
                odds,
                noise,
                cost,
            ),
        )

    def _shown_noise(self, point: _Point, jumps: Floats, jump_var: Floats) -> Noise:
        """The count's by MacKay's rule, beside a few made-up links of the usual noise."""
        is_counted = point.guess.was_used == 0
        usual_var = self._counting_var(point.guess)[is_counted] / self.noise.counting
        freedom = (1 - jump_var[is_counted] / (self.noise.counting * usual_var)).sum()
        counting = ((jumps[is_counted] ** 2 / usual_var).sum() + 3) / (freedom + 3)
        sizes = np.minimum(abs(point.response.residual_v) / point.response.sd_v, 5 * self.noise.voltage)
        voltage = (1.1 * self.looks @ sizes + 10) / (self.looks.sum() + 10)
        return Noise(float(np.clip(voltage, *_VOLTAGE_NOISES)), float(np.clip(counting, *_COUNTING_NOISES)))

    def solve(self, guess: Guess, rounds: int, leniency: float = 1.0) -> Solution:
        """Far from the answer no frame is an outlier: `leniency` widens the noise, and halves each round."""
        point = self._point(guess)
        for _ in range(rounds):
            sd_v, weights = (
                max(leniency, 1.0) * self.noise.voltage * point.response.sd_v,
                self._weights(point),
            )
            change, soc_change, solution = self._step(point, sd_v)
            guess = point.guess
            # One gap at a time: two that are close together could each explain the same jump.
            regret = solution.odds_of_use * (1 - 2 * guess.was_used)
            if regret.max() > _LEAST_ODDS:
                was_used = guess.was_used.copy()
                was_used[regret.argmax()] = 1 - was_used[regret.argmax()]
                point = replace(point, guess=replace(guess, was_used=was_used))
                continue
            is_settled, leniency = leniency <= 1 and abs(soc_change).max() < _SETTLED_SOC, leniency / 2
            if is_settled:
                return replace(
                    solution, guess=Guess(guess.values + change, guess.soc + soc_change, guess.was_used)
                )
            reach = 1 / max(1.0, abs(soc_change).max() / _LONGEST_STEP_SOC, abs(change).max() / _LONGEST_STEP)
            cost = self._cost(point, sd_v, weights)
            for share in (reach, 0.3 * reach, 0.05 * reach):  # the last gets it off a kink of the curve
                trial = self._point(
                    Guess(guess.values + share * change, guess.soc + share * soc_change, guess.was_used)
                )
                if self._cost(trial, sd_v, weights) < cost + _COST_SLACK * weights.sum():
                    point = trial
                    break
            else:
                if leniency < 1:
                    return solution
        return self._step(point, self.noise.voltage * point.response.sd_v)[2]
