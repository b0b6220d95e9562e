"""Fits the numbers of `simulators/chemistries.py` to the public logs under BMS_DATASETS, and prints them.

`voltages_v` repeats the equations of `simulators/cells.py` for one cell, compiled, at the chamber's
temperature. A test holds the simulator itself against the same logs.
"""

import os
from pathlib import Path

import numba
import numpy as np
from scipy.optimize import least_squares

# name: (first guess, how far its logarithm is expected to stray). Twice that is a bound: left free, the
# diffusion takes up what is really a change of capacity with temperature.
DYNAMICS = {
    "ohmic_ohm_ah": (0.05, 2),
    "ohmic_activation_k": (1000, 1),
    "exchange_c_rate": (3.0, 2),
    "kinetic_activation_k": (5000, 0.3),
    "double_layer_s": (4.0, 0.6),
    "electrolyte_ohm_ah": (0.02, 2),
    "electrolyte_s": (30.0, 0.5),
    "diffusion_lag_h": (0.025, 0.4),
    "diffusion_s": (600.0, 0.5),
    "transport_activation_k": (3000, 0.3),
    "hysteresis_rate": (30.0, 0.5),
}
CELLS = {
    "nmc": {
        "folder": "inr18650-20r",
        "logs": ["dst-*", "us06-*"],
        "capacity_ah": 2.0,
        "soc": [-0.08, -0.05, -0.03, 0, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1],
        "ocv_v": [2.6, 3.0, 3.2, 3.35, 3.4, 3.43, 3.46, 3.55, 3.6, 3.63, 3.67, 3.76, 3.85, 3.95, 4.05, 4.18],
        "hysteresis": (0.005, 0.1),
    },
    "lfp": {
        "folder": "a123-26650",
        "logs": ["slow-*-25c", "dynamic-5c", "dynamic-25c", "dynamic-45c"],
        "capacity_ah": 2.58,
        "soc": [0, 0.01, 0.025, 0.05, 0.08, 0.12, 0.2, 0.3, 0.4, 0.55, 0.65, 0.75, 0.9, 0.97, 0.99, 1],
        "ocv_v": [2.2, 2.7, 2.9, 3.08, 3.18, 3.21, 3.24, 3.28, 3.29, 3.3, 3.31, 3.33, 3.34, 3.35, 3.4, 3.57],
        "hysteresis": (0.02, 1),
    },
}
HYSTERESIS_SOC = np.array([0.05, 0.3, 0.6, 0.95])


@numba.njit
def voltages_v(log, capacity_ah, knots, ocv_v, hysteresis_v, dynamics):
    ohmic, ohmic_k, exchange, kinetic_k, layer_s, liquid, liquid_s, lag_h, solid_s, transport_k, rate = (
        dynamics
    )
    out = np.empty(len(log))
    slow = fast = kinetic_v = liquid_v = 0.0
    branch = 2 * log[0, 4] - 1
    for row in range(len(log)):
        step_s = log[row, 0] - log[max(row - 1, 0), 0]
        c_rate, kelvin, soc = log[row, 1] / capacity_ah, log[row, 3] + 273.15, log[row, 4]
        cold = 1 / kelvin - 1 / 298.15
        transport = np.exp(transport_k * cold)
        lag = lag_h * transport * c_rate
        slow += (0.6 * lag - slow) * -np.expm1(-step_s / solid_s)
        fast += (0.4 * lag - fast) * -np.expm1(-step_s * 10 / solid_s)
        surface = soc + slow + fast
        filled = min(max(surface, 0.02), 0.98)
        exchange_now = exchange * np.exp(-kinetic_k * cold) * 2 * np.sqrt(filled * (1 - filled))
        settled_v = 2 * 8.617333e-5 * kelvin * np.arcsinh(c_rate / (2 * exchange_now))
        kinetic_v += (settled_v - kinetic_v) * -np.expm1(-step_s / layer_s)
        liquid_v += (liquid * transport * c_rate - liquid_v) * -np.expm1(-step_s / liquid_s)
        branch = min(max(branch + rate * c_rate * step_s / 3600, -1.0), 1.0)
        piece = min(max(np.searchsorted(knots, surface), 1), len(knots) - 1)
        slope = (ocv_v[piece] - ocv_v[piece - 1]) / (knots[piece] - knots[piece - 1])
        out[row] = ocv_v[piece] + slope * (surface - knots[piece]) + kinetic_v + liquid_v
        out[row] += ohmic * np.exp(ohmic_k * cold) * c_rate
        side = min(max(np.searchsorted(HYSTERESIS_SOC, soc), 1), len(HYSTERESIS_SOC) - 1)
        share = min(
            max((soc - HYSTERESIS_SOC[side - 1]) / (HYSTERESIS_SOC[side] - HYSTERESIS_SOC[side - 1]), 0), 1
        )
        out[row] += branch * (hysteresis_v[side - 1] + share * (hysteresis_v[side] - hysteresis_v[side - 1]))
    return out


def fit(cell):
    folder = Path(os.environ["BMS_DATASETS"], "cells", cell["folder"], "fit")
    paths = [path for pattern in cell["logs"] for path in sorted(folder.glob(f"{pattern}.csv"))]
    logs = [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths]
    knots = np.array(cell["soc"], dtype=float)
    # The curve is held as its top and the logarithms of its rises, so that it cannot fall.
    curve = [(cell["ocv_v"][-1], 1), *((rise_v, 2) for rise_v in np.diff(cell["ocv_v"]))]
    guess, stray = np.array([*curve, *[cell["hysteresis"]] * len(HYSTERESIS_SOC), *DYNAMICS.values()]).T

    def unpack(logarithms):
        rises, hysteresis_v, dynamics = np.split(guess * np.exp(logarithms), [len(knots), -len(DYNAMICS)])
        heights_v = np.append(0, np.cumsum(rises[1:]))
        return rises[0] - heights_v[-1] + heights_v, hysteresis_v, dynamics

    def errors_v(logarithms):
        return [voltages_v(log, cell["capacity_ah"], knots, *unpack(logarithms)) - log[:, 2] for log in logs]

    def residuals(logarithms):
        thinned = [error[:: len(error) // 2000] for error in errors_v(logarithms)]
        return np.concatenate([*thinned, 0.02 * logarithms / stray])

    bounds = (-2 * stray, 2 * stray)
    best = least_squares(residuals, 0 * guess, bounds=bounds, loss="soft_l1", f_scale=0.02, ftol=1e-4).x
    ocv_v, hysteresis_v, dynamics = unpack(best)
    print(f"ocv_soc={tuple(cell['soc'])},\nocv_v={tuple(ocv_v.round(4).tolist())},")
    print(f"hysteresis_v={tuple(hysteresis_v.round(4).tolist())},")
    for name, value in zip(DYNAMICS, dynamics, strict=True):
        print(f"{name}={value:.4g},")
    for path, error_v in zip(paths, errors_v(best), strict=True):
        print(f"# {path.stem}: {1000 * np.sqrt(np.mean(error_v**2)):.1f} mV RMS")


if __name__ == "__main__":
    for chemistry, description in CELLS.items():
        print(f"# {chemistry}")
        fit(description)
