"""Turns each form of an open-circuit voltage curve into straight pieces."""

import numpy as np
from numpy.typing import NDArray

from bms_service.cells.schema import Curve, FiveParameters

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_FORMULA_SOC = np.linspace(0.0, 1.0, 1001)
_FORMULA_KNOTS = 28


def five_parameter_voltage_v(p: FiveParameters, soc: Floats) -> Floats:
    top = (p.v0 - p.vl) * np.exp(p.gamma * (soc - 1))
    bottom = (1 - p.alpha) * p.vl * (np.exp(-p.beta) - np.exp(-p.beta * np.sqrt(soc)))
    return np.asarray(p.vl + top + p.alpha * p.vl * (soc - 1) + bottom)


def choose_knots(soc: Floats, rows: Floats, most: int, tolerance: float = 0.0) -> list[int]:
    """Indices of the points that keep every row closest to its shape: knots go where it bends."""
    chosen = [0, len(soc) - 1]
    while len(chosen) < min(most, len(soc)):
        errors = np.max([abs(np.interp(soc, soc[chosen], row[chosen]) - row) for row in rows], axis=0)
        if errors.max() <= tolerance:
            break
        chosen = sorted([*chosen, int(errors.argmax())])
    return chosen


def points(curve: Curve) -> tuple[Floats, Floats]:
    """The curve's knots, and its voltages there: one row, or one for each temperature."""
    if curve.polynomial is not None:
        voltage_v = np.polyval(curve.polynomial, _FORMULA_SOC)
    elif curve.five_parameter is not None:
        voltage_v = five_parameter_voltage_v(curve.five_parameter, _FORMULA_SOC)
    else:
        return np.asarray(curve.soc_pct, float) / 100, np.atleast_2d(np.asarray(curve.voltage_v, float))
    rows = np.atleast_2d(np.asarray(voltage_v, float))
    chosen = choose_knots(_FORMULA_SOC, rows, _FORMULA_KNOTS, tolerance=1e-9)
    return _FORMULA_SOC[chosen], rows[:, chosen]


def extend(soc: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolate, with the outer pieces running on for ever."""
    piece = np.clip(np.searchsorted(knots, soc) - 1, 0, len(knots) - 2)
    slopes = np.diff(values) / np.diff(knots)
    return np.asarray(values[piece] + slopes[piece] * (soc - knots[piece]))
