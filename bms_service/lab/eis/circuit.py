"""The circuit Z = Re + 1 / (j w C) + 1 / (Qd (j w)^n + 1 / Rct) + j w L, and its fit.

With tau^n = Rct Qd, the arc is Rct / (1 + (j w tau)^n), and Z is linear in Re, 1 / C, Rct and L. So only
tau and n are searched for, over the whole measured range, and no starting values are needed.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, nnls

from bms_service.cells.curves import Floats
from bms_service.lab.eis.spectra import Spectrum

_EXPONENTS = (0.1, 1.0)
_DECADES_BEYOND_THE_SWEEP = 3


@dataclass(frozen=True)
class Circuit:
    re_ohm: float
    elastance_per_f: float
    """1 / C, which is 0 where the sweep shows no series capacitance."""
    rct_ohm: float
    l_h: float
    tau_s: float
    n: float

    @property
    def c_f(self) -> float | None:
        return 1 / self.elastance_per_f if self.elastance_per_f else None

    @property
    def qd(self) -> float | None:
        return self.tau_s**self.n / self.rct_ohm if self.rct_ohm else None

    def impedance_ohm(self, frequency_hz: Floats) -> NDArray[np.complex128]:
        weights = [self.re_ohm, self.elastance_per_f, self.rct_ohm, self.l_h]
        return np.asarray(_terms(frequency_hz, self.tau_s, self.n) @ weights)


@dataclass(frozen=True)
class CircuitFit:
    spectrum: Spectrum
    circuit: Circuit
    residual_pct: float
    """The root mean square of |fit - measured| / |measured|."""
    on_bounds: tuple[str, ...]
    """The parameters that the sweep does not pin down."""


def _terms(frequency_hz: Floats, tau_s: float, n: float) -> NDArray[np.complex128]:
    jw = 2j * np.pi * frequency_hz
    return np.column_stack([np.ones_like(jw), 1 / jw, 1 / (1 + (jw * tau_s) ** n), jw])


def _solve(spectrum: Spectrum, log_tau: float, n: float) -> tuple[Floats, Floats]:
    """The best linear parameters for this arc, and the relative residuals that they leave."""
    size_ohm = np.abs(spectrum.impedance_ohm)
    terms = _terms(spectrum.frequency_hz, 10**log_tau, n) / size_ohm[:, None]
    wanted = spectrum.impedance_ohm / size_ohm
    matrix, target = np.vstack([terms.real, terms.imag]), np.concatenate([wanted.real, wanted.imag])
    scales = np.linalg.norm(matrix, axis=0)  # henries and ohms differ by many orders
    weights = nnls(matrix / scales, target)[0] / scales
    return weights, matrix @ weights - target


def fit_circuit(spectrum: Spectrum) -> CircuitFit:
    log_taus = -np.log10(2 * np.pi * spectrum.frequency_hz[[-1, 0]])
    low = np.array([log_taus[0] - _DECADES_BEYOND_THE_SWEEP, _EXPONENTS[0]])
    high = np.array([log_taus[1] + _DECADES_BEYOND_THE_SWEEP, _EXPONENTS[1]])

    def residuals(arc: Floats) -> Floats:
        return _solve(spectrum, *arc)[1]

    grid = np.array(list(product(np.linspace(low[0], high[0], 25)[1:-1], (0.25, 0.5, 0.7, 0.9))))
    start = min(grid, key=lambda arc: np.square(residuals(arc)).sum())
    arc = least_squares(residuals, start, bounds=(low, high), xtol=1e-10, ftol=1e-10, gtol=1e-12).x
    weights, errors = _solve(spectrum, *arc)
    stuck = [*(weights == 0), *(np.minimum(arc - low, high - arc) < 1e-3)]
    re_ohm, elastance_per_f, rct_ohm, l_h = weights.tolist()
    return CircuitFit(
        spectrum,
        Circuit(re_ohm, elastance_per_f, rct_ohm, l_h, float(10 ** arc[0]), float(arc[1])),
        100 * math.sqrt(np.square(errors).sum() / len(spectrum.frequency_hz)),
        tuple(
            name for name, is_stuck in zip(("Re", "C", "Rct", "L", "Qd", "n"), stuck, strict=True) if is_stuck
        ),
    )
