"""A generic cell: what a chemistry's makes have in common, with the doubt due to their spread."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats, choose_knots
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.cells.schema import FORMAT_VERSION, CellFile
from bms_service.lab.fit.assembly import rising, rounded
from bms_service.lab.fit.chemistry import CHEMISTRIES, SATURATION_C, TEMPERATURES_C, TIME_CONSTANTS_S
from bms_service.lab.fit.curves import SOC, Consensus
from bms_service.lab.fit.noise import unfitted_sd_v

_CURVE_KNOTS = 36
_TABLE_SOC = np.array([0, 2.5, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98, 100]) / 100
# The error along SOC allows for the rest of another make's curve, and for more of it where that slopes.
_VOLTAGE_SHARE, _SLOPING_SHARE = 0.75, 0.7
_MIDDLE = (0.25, 0.85)

Makes = Sequence[tuple[CellFile, float]]
"""Fitted cells, each with its weight."""


def mean_of(makes: Makes, field: str) -> Floats:
    """A field of the model for 1 Ah, at each temperature.

    Of a table over SOC only the level is kept, since a make's own wiggles would pass for information.
    """
    each = []
    for cell, _ in makes:
        model = CellModel(cell, 1.0)
        values = np.array([model.at(temperature_c)[field][0] for temperature_c in TEMPERATURES_C])
        if field.endswith("_ohm") or field == "hysteresis_v":
            values = values[..., np.searchsorted(model.knots, np.linspace(*_MIDDLE, 13))].mean(axis=-1)
        if field == "series_ohm":  # a lead-acid cell's curves for charging are no guide to its level
            sets = enumerate(cell.resistance.series)
            usual = [j for j, series in sets if cell.chemistry != "lead-acid" or series.current_a <= 0]
            values = values[:, usual].mean(axis=1)
        each.append(values)
    return np.asarray(np.average(each, axis=0, weights=[weight for _, weight in makes]))


def _smoothed(values: Floats) -> Floats:
    nearness = np.exp(-0.5 * (np.subtract.outer(_TABLE_SOC, SOC) / np.gradient(_TABLE_SOC)[:, None] * 2) ** 2)
    return np.asarray(nearness @ values / nearness.sum(axis=1))


def _resistance(makes: Makes, more_saturating_v: float) -> dict[str, Any]:
    toward_empty = 1 + np.exp(-_TABLE_SOC / 0.08)
    branch_ohm = mean_of(makes, "branch_ohm")
    room_ohm = branch_ohm[TEMPERATURES_C.index(ROOM_TEMPERATURE_C)]
    saturating_v = mean_of(makes, "saturating_v") + more_saturating_v * room_ohm / room_ohm.sum()
    branches = zip(TIME_CONSTANTS_S, mean_of(makes, "lag_s").T, saturating_v.T, branch_ohm.T, strict=True)
    saturates = saturating_v.max() > 1e-6
    return {
        "saturation_a": SATURATION_C if saturates else None,
        "soc_pct": rounded(100 * _TABLE_SOC),
        "series": [{"ohm": rounded(np.outer(mean_of(makes, "series_ohm"), toward_empty))}],
        "branch": [
            {
                "time_constant_s": time_constant_s,
                "lag_s": rounded(lag_s),
                "saturating_v": rounded(volts) if saturates else None,
                "ohm": rounded(np.outer(ohm, toward_empty)),
            }
            for time_constant_s, lag_s, volts, ohm in branches
        ],
    }


def generalise(
    name: str,
    curve: Consensus,
    makes: Makes,
    origin: str,
    half_gap_v: Floats | None = None,
    more_saturating_v: float = 0.0,
) -> CellFile:
    """At 1 Ah. `half_gap_v`, on the curve's grid, replaces the makes' level of hysteresis."""
    chemistry = CHEMISTRIES[name]
    ocv_v = rising(SOC, curve.ocv_v[None])
    knots = choose_knots(SOC, np.arcsinh((ocv_v - np.median(ocv_v)) / (3 * chemistry.spread_v)), _CURVE_KNOTS)
    if half_gap_v is None:
        half_gap_v = np.full(
            len(SOC), mean_of(makes, "hysteresis_v")[TEMPERATURES_C.index(ROOM_TEMPERATURE_C)]
        )
    voltage_sd_v = _VOLTAGE_SHARE * unfitted_sd_v(chemistry, _TABLE_SOC, np.interp(_TABLE_SOC, SOC, ocv_v[0]))
    voltage_sd_v *= _SLOPING_SHARE if name in ("nmc", "nca") else 1.0
    return CellFile.model_validate(
        {
            "format_version": FORMAT_VERSION,
            "name": name,
            "chemistry": name,
            "origin": origin,
            "generic": True,
            "capacity_ah": 1.0,
            "charge_efficiency": chemistry.charge_efficiency,
            "small_cell_stretch": curve.small_cell_stretch,
            "temperatures_c": TEMPERATURES_C,
            "limits": {
                "min_voltage_v": chemistry.min_voltage_v,
                "max_voltage_v": chemistry.max_voltage_v,
                "max_discharge_a": 1.0,
                "max_charge_a": chemistry.generic_max_charge_c,
            },
            "ocv": {"soc_pct": rounded(100 * SOC[knots], 4), "voltage_v": ocv_v[0, knots].round(4).tolist()},
            "hysteresis": {
                "span_soc_pct": chemistry.hysteresis_span_pct,
                "relaxation_s": chemistry.hysteresis_relaxation_s,
                "soc_pct": rounded(100 * _TABLE_SOC),
                "voltage_v": rounded(_smoothed(half_gap_v)),
            },
            "resistance": _resistance(makes, more_saturating_v),
            "gassing": chemistry.gassing,
            "noise": {
                "soc_sd_pct": chemistry.generic_soc_sd_pct,
                "capacity_sd_pct": chemistry.generic_capacity_sd_pct,
                "resistance_sd_pct": chemistry.generic_resistance_sd_pct,
                "polarisation_sd_pct": 45.0,
                "scatter_pct": chemistry.generic_scatter_pct,
                "stretch_sd_pct": chemistry.stretch_sd_pct,
                "soc_pct": rounded(100 * _TABLE_SOC),
                "voltage_sd_v": voltage_sd_v.round(4).tolist(),
                "curve_sd_v": np.maximum(_smoothed(curve.sd_v), chemistry.least_curve_sd_v).round(4).tolist(),
            },
        }
    )
