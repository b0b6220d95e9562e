"""What one solve hands to the filters and to the owner."""

import math
from dataclasses import dataclass

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import GASSING_SD
from bms_service.cells.stretch import LAST_STRETCHED_SOC, stretched
from bms_service.learning import differences as own
from bms_service.learning.plain import Plain
from bms_service.learning.search import Rivalry
from bms_service.learning.smoother import Smoother, Solution
from bms_service.learning.unknowns import NOW, RAMP_SOC, Prior
from bms_service.learning.unseen_wear import allow_for_wear
from bms_service.learning.voltage import TOP_FOOT_SOC, stretch_of

_WIDENING = 1.7  # the loss takes the frames' errors for more independent than they are
_LEAST_CAPACITY_SD = 0.017
_LEAST_VOLTAGE_SD_V, _VOLTAGE_WIDENING = 0.002, 1.3
_MOST_MAP_SD = 0.15  # a plateau has no slope to bound the error, but it has ends
_ERROR_REACH_SOC = 0.04
_WIDEST_KNEE_SOC = 0.14


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """Tables are on the plain model's knots, and cells' arrays have one value for each."""

    # The model
    temperature_c: float
    soc: Floats
    departure_v: Floats
    hysteresis_v: Floats
    voltage_sd_v: Floats
    map_sd: Floats
    top_knee_rise_v: float
    ratios: Floats
    """Over the plain model's: fast and slow resistance, fast and slow saturation, and lag."""
    charging_ratio: float = 1.0
    taper_ratio: float = 1.0
    cold: float
    entropy_v: float
    counting_ratio: float
    # The sensor
    offset_c: float
    offset_sd_c: float
    idle_c: float
    asymmetry: float
    # The cells, at the last frame
    cell_soc: Floats
    cell_soc_sd: Floats
    """Along the learnt curve; `map_sd` comes on top."""
    charge_gain: Floats
    capacity_sd: float
    unseen_wear: float
    unseen_at_empty: float = 0.0
    """How the intervals lean: see `Lean`."""
    ohmic: Floats
    bias_v: Floats


def _voltage_sd_v(smoother: Smoother, solution: Solution) -> Floats:
    """What the filters' simpler model misses along the curve; where no frame is, the curve's own doubt."""
    plain, response = smoother.voltage.plain, solution.response
    missed_v = (response.residual_v + response.unshared_v).clip(
        -3 * response.sd_v - 0.01, 3 * response.sd_v + 0.01
    )
    nearness = smoother.looks / (
        1 + (np.subtract.outer(plain.soc, response.position) / _ERROR_REACH_SOC) ** 4
    )
    unvisited = 2 / (2 + nearness.sum(axis=1))
    seen_var = nearness @ missed_v**2 / nearness.sum(axis=1) + (_LEAST_VOLTAGE_SD_V * plain.volt) ** 2
    sd_v = np.sqrt((1 - unvisited) * _VOLTAGE_WIDENING**2 * seen_var + unvisited * plain.voltage_sd_v**2)
    return np.asarray(np.where(plain.has_top_knee & (plain.soc > TOP_FOOT_SOC), plain.voltage_sd_v, sd_v))


def _honest_covariance(prior: Prior, solution: Solution) -> Floats:
    """The prior's share of it as wide as it truly is, and the frames' share discounted."""
    covariance, precision = prior.without_hold(solution.covariance, solution.prior_precision)
    pull = covariance @ precision
    by_prior = pull @ solution.prior_covariance @ pull.T
    return np.asarray(by_prior + _WIDENING**2 * (covariance - pull @ covariance))


def _least_capacity_sd(solution: Solution, by_gain: Floats) -> float:
    """The frames' common error. In shallow cycles from full, it counts as far as they overrule the label."""
    by_label = by_gain @ solution.covariance @ by_gain / (by_gain @ solution.prior_covariance @ by_gain)
    is_shallow = solution.guess.soc.min() > RAMP_SOC and solution.has_been_full
    return _LEAST_CAPACITY_SD * (max(1 - float(by_label), 0.0) if is_shallow else 1.0)


def _with_wider_knee(plain: Plain, knots: Floats, fullest: float, widening: float) -> Floats:
    """The plateau under it gives way."""
    foot = float(np.interp(plain.top_knee_v, plain.ocv_v + plain.hysteresis_v, plain.soc))
    if not LAST_STRETCHED_SOC < foot < fullest:
        return knots
    by_soc = np.clip(widening * (fullest - foot), 0, _WIDEST_KNEE_SOC)
    start = min(LAST_STRETCHED_SOC, foot - 1.2 * by_soc)
    return np.asarray(knots - np.interp(knots, [start, foot, fullest], [0, by_soc, 0]))


def _map_sd(solution: Solution, covariance: Floats, soc: Floats, by_gain: Floats, least_sd: Floats) -> Floats:
    """The error that the unknowns leave in SOC, once it is counted from the last frame to each of `soc`."""
    moves = solution.last_by_values + np.outer(soc - solution.guess.soc[-1], by_gain)
    variance = ((moves @ covariance) * moves).sum(axis=1)
    return np.asarray(np.sqrt(np.minimum(variance, _MOST_MAP_SD**2) + least_sd**2))


def draw_lesson(smoother: Smoother, solution: Solution, cells: own.Differences, rivalry: Rivalry) -> Lesson:
    plain, values, soc = smoother.voltage.plain, solution.guess.values, float(solution.guess.soc[-1])
    one = {name: float(values[index]) for name, index in NOW.items()}
    ocv_v, fast_v, slow_v = smoother.voltage.tables_v(values)
    knots = stretched(plain.soc, float(stretch_of(plain, values, np.array(one["wear"]))))
    knots = _with_wider_knee(plain, knots, solution.response.fullest, one["knee"])
    by_gain = np.zeros(len(values))
    by_gain[[NOW["size"], NOW["wear"]]] = 1.0
    by_depth = own.depth_weights(soc)
    own_var = cells.covariances @ by_depth @ by_depth
    resistance = one["resistance"]
    lean = allow_for_wear(plain, solution, _honest_covariance(smoother.prior, solution), by_gain)
    covariance = lean.covariance
    least_capacity_sd = max(
        smoother.voltage.unproven_capacity_sd(solution.guess.soc), _least_capacity_sd(solution, by_gain)
    )
    least_soc_sd = np.hypot(least_capacity_sd * (1 - knots), plain.has_acid * GASSING_SD)
    least_soc_sd = np.sqrt(least_soc_sd**2 + rivalry.map_var * (knots < TOP_FOOT_SOC))
    capacity_sd = math.hypot(math.sqrt(by_gain @ covariance @ by_gain), least_capacity_sd)
    return Lesson(
        temperature_c=plain.temperature_c,
        soc=knots,
        departure_v=np.maximum.accumulate(ocv_v - 1e-3 * plain.soc) + 1e-3 * plain.soc - plain.ocv_v,
        hysteresis_v=np.maximum(fast_v + slow_v, 0.0),
        voltage_sd_v=_voltage_sd_v(smoother, solution),
        map_sd=_map_sd(solution, covariance, knots, by_gain, least_soc_sd) + lean.soc_margin_sd(knots),
        top_knee_rise_v=smoother.voltage.top_knee_v(values) - plain.top_knee_v if plain.has_top_knee else 0.0,
        ratios=np.exp(
            [resistance, resistance + one["slow"], one["fast_saturating"], one["slow_saturating"], one["lag"]]
        ),
        charging_ratio=math.exp(one["charging"]),
        taper_ratio=math.exp(one["taper"]),
        cold=one["cold"],
        entropy_v=one["entropy"],
        counting_ratio=solution.shown_noise.counting,
        offset_c=one["offset"],
        offset_sd_c=math.sqrt(covariance[NOW["offset"], NOW["offset"]]),
        idle_c=one["idle"] + one["drain"] * bool(smoother.links.is_laid_up[-1]),
        asymmetry=one["asymmetry"],
        cell_soc=soc + cells.values @ by_depth,
        cell_soc_sd=np.sqrt(
            _WIDENING**2 * solution.last_var + solution.gaps_var + rivalry.last_var + own_var
        ),
        charge_gain=np.exp(by_gain @ values + cells.values[:, own.SIZE] + cells.values[:, own.WEAR]),
        capacity_sd=capacity_sd + lean.capacity_margin_sd,
        unseen_wear=lean.wear,
        unseen_at_empty=lean.at_empty,
        ohmic=np.maximum(1 + cells.values[:, own.RESISTANCE_NOW], 0.1),
        bias_v=cells.values[:, own.BIAS],
    )
