"""Sets the filter's noise from the residuals on rows left out of the fit."""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.schema import Noise
from bms_service.lab.fit.chemistry import TEMPERATURES_C, Chemistry
from bms_service.lab.fit.rows import FittedRun, are_steady
from bms_service.lab.fit.solver import Solution
from bms_service.lab.fit.unknowns import Shape

_SOC_SD = 0.004
_STEADY_SOC_SD_PCT = 1.5  # steady currents do not show how far along the curve another load would shift it
_BIN_SOC = 0.02
_PRIOR_BINS = 0.002
_TEMPERATURE_REACH_C = 6.0


def unfitted_sd_v(chemistry: Chemistry, soc: Floats, ocv_v: Floats) -> Floats:
    """How far another make's voltage may lie from this curve, at each of `TEMPERATURES_C`.

    Makes agree at full, where the charger decides the voltage, and differ most in the knee and in the cold.
    """
    slope_v = abs(np.gradient(ocv_v, soc))
    by_soc = np.interp(soc, [0.05, 0.3, 0.8, 1], [1.6, 1, 1, 0.5])
    sd_v = np.hypot(chemistry.spread_v * by_soc, np.minimum(0.01 * slope_v, np.where(soc < 0.5, 0.1, 0.02)))
    return np.outer(np.interp(TEMPERATURES_C, [-20, 10], [3.75, 1.5]), sd_v)


def _lasting_errors(runs: list[FittedRun], solution: Solution) -> tuple[Floats, float]:
    """SOC, temperature, mean residual and weight of each bin of each run; and the scatter about them."""
    bins, scatter_v2, load_v2 = [], 0.0, 1e-12
    for fitted, response, residual_v in zip(
        runs, solution.responses, solution.left_out_residuals_v, strict=True
    ):
        _, which = np.unique(response.soc // _BIN_SOC, return_inverse=True)
        looks = np.bincount(which, fitted.looks)
        columns = (response.soc, fitted.run.temperature_c[fitted.rows], residual_v, abs(response.slope_v))
        soc, temperature_c, mean_v, slope_v = (
            np.bincount(which, fitted.looks * column) / looks for column in columns
        )
        weight = np.minimum(looks / 20, 1) * (0.2 if fitted.kind == "slow cycle" else 1)
        # On a steep stretch, the error along the SOC axis already allows for much of the residual.
        left_v = np.sqrt(np.maximum(mean_v**2 - (_SOC_SD * slope_v) ** 2, 0.25 * mean_v**2))
        bins.append(np.column_stack([soc, temperature_c, left_v, weight]))
        scatter_v2 += float(fitted.looks @ abs(residual_v - mean_v[which]))
        load_v2 += float(fitted.looks @ response.overpotential_v)
    return np.vstack(bins), scatter_v2 / load_v2


def calibrate(
    runs: list[FittedRun], solution: Solution, shape: Shape, unfitted_v: Floats, chemistry: Chemistry
) -> Noise:
    """Where no data is near, the noise tends to `unfitted_v`."""
    bins, scatter = _lasting_errors(runs, solution)
    soc, temperature_c, error_v, weight = bins.T
    nodes = np.arange(len(shape.table_soc))
    near_soc = np.exp(-0.5 * (np.subtract.outer(nodes, np.interp(soc, shape.table_soc, nodes)) / 0.8) ** 2)
    near_temperature = np.exp(
        -0.5 * (np.subtract.outer(TEMPERATURES_C, temperature_c) / _TEMPERATURE_REACH_C) ** 2
    )
    weights = near_temperature[:, None, :] * near_soc * weight
    variance = (weights @ error_v**2 + _PRIOR_BINS * unfitted_v**2) / (weights.sum(axis=2) + _PRIOR_BINS)
    variance = np.minimum(variance, (1.4 * unfitted_v) ** 2)
    saw_load = any(fitted.kind != "slow cycle" for fitted in runs)
    return Noise(
        soc_sd_pct=round(math.hypot(chemistry.soc_sd_pct, _STEADY_SOC_SD_PCT * are_steady(runs)), 2),
        capacity_sd_pct=chemistry.capacity_sd_pct,
        resistance_sd_pct=40.0 if saw_load else 80.0,
        polarisation_sd_pct=chemistry.polarisation_sd_pct if saw_load else 60.0,
        scatter_pct=round(float(np.clip(2500 * scatter, 50, 300))),
        soc_pct=(100 * shape.table_soc).round(2).tolist(),
        voltage_sd_v=np.sqrt(variance + chemistry.least_sd_v**2).round(4).tolist(),
    )
