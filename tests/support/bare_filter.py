"""The filter with every extra switched off, so that textbook references apply to it."""

import numpy as np

from bms_service.cells.model import CellModel
from bms_service.cells.schema import CellFile
from bms_service.filters.gaussian_sum import GaussianSumFilter
from bms_service.filters.state import SOC, Tuning

CAPACITY_AS = 7200.0
SERIES_OHM = 0.05
_SILENT = (
    "offset_sd_c good_sensor_share counting_sd_per_root_cycle unseen_sd_per_root_day "
    "history_sd_c white_error_share bend_to_ignore doubt_by_start_sd"
)


def bare_filter(knots, ocv_v, soc, soc_sd, noise_sd_v, noise=(), **tuning):
    silent = dict.fromkeys(("soc_sd_pct", "capacity_sd_pct", "resistance_sd_pct", "polarisation_sd_pct"), 0)
    cell = CellFile(
        format_version=1,
        name="bare",
        capacity_ah=CAPACITY_AS / 3600,
        limits={"min_voltage_v": 2, "max_voltage_v": 5},
        ocv={"soc_pct": [100 * knot for knot in knots], "voltage_v": list(ocv_v)},
        resistance={"series": [{"ohm": SERIES_OHM}]},
        noise=silent | {"scatter_pct": 0, "voltage_sd_v": 0} | dict(noise),
    )
    model = CellModel(cell)
    exact = {"least_weight": 1e-9, "outlier_sd": 1e6}
    exact["sensor_sd_ratio"] = noise_sd_v / model.nominal_voltage_v
    settings = Tuning(**dict.fromkeys(_SILENT.split(), 0) | exact | tuning)
    models = model.at(25).copy()
    models["map_sd"] = 0
    return GaussianSumFilter(models, 1, soc, soc_sd, settings), models


def soc_mixture(belief, cell=0):
    """Weights, means and variances."""
    components = belief.components[cell, : belief.cells["count"][cell]]
    return components["weight"], components["mean"][:, SOC], components["covariance"][:, SOC, SOC]


def soc_moments(belief):
    weights, means, variances = soc_mixture(belief)
    mean = weights @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))
