"""The normal distribution: a quick table for quantiles, and a form that holds far into the tails."""

import math

import numpy as np

from bms_service.filters.compiled import inlined, unsigned

ROOT_TWO_PI = math.sqrt(2 * math.pi)
Z_975 = 1.959963984540054

_SMALL = 0.05
_TABLE_REACH, _NODES_PER_SD = 6, 16
_NODES = np.arange(-_TABLE_REACH * _NODES_PER_SD, _TABLE_REACH * _NODES_PER_SD + 1) / _NODES_PER_SD
_DENSITY = np.exp(-0.5 * _NODES**2) / ROOT_TWO_PI
_CUMULATIVE = np.array([0.5 * math.erfc(-x / math.sqrt(2)) for x in _NODES])


@inlined
def cumulative_and_density(x: float) -> tuple[float, float]:
    """By Taylor's series about the nearest node; the first is good to 1e-7."""
    if not abs(x) < _TABLE_REACH:
        return (1.0 if x > 0 else 0.0), 0.0
    place = np.floor((x + _TABLE_REACH) * _NODES_PER_SD + 0.5)
    index, node = unsigned(int(place)), place / _NODES_PER_SD - _TABLE_REACH
    step = x - node
    first, second = -node * step, (node * node - 1) * step * step / 2
    return _CUMULATIVE[index] + _DENSITY[index] * step * (1 + first / 2 + second / 3), _DENSITY[index] * (
        1 + first + second
    )


@inlined
def mills_ratio(x: float) -> float:
    """The tail beyond x >= 0, over the density at x."""
    if x < 25:
        return 0.5 * ROOT_TWO_PI * math.erfc(x / math.sqrt(2.0)) * math.exp(0.5 * x * x)
    small = 1 / (x * x)
    return (1 - small * (1 - small * (3 - small * (15 - 105 * small)))) / x


@inlined
def log_of_ratio(value: float, other: float) -> float:
    """Rivals' likelihoods are mostly close, and there a series is as exact as the library, and quicker."""
    x = (value - other) / (value + other)
    if not abs(x) < _SMALL:
        return math.log(value / other)
    square = x * x
    return (
        2 * x * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square / 11)))))
    )


@inlined
def exp_of_small(x: float) -> float:
    """Right for any x, and quick for a small one."""
    if not abs(x) < _SMALL:
        return math.exp(x)
    rest = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x / 40320)))
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * rest)))
