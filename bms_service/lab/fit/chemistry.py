"""What is assumed of a chemistry before any data."""

import math
from dataclasses import dataclass

import numpy as np

from bms_service.cells.schema import FORMAT_VERSION, CellFile, Gassing
from bms_service.lab.fit import lead_acid

TEMPERATURES_C = [-20.0, -10.0, 0.0, 10.0, 25.0, 45.0]
TIME_CONSTANTS_S = [2.0, 20.0, 150.0, 1200.0]
SATURATION_C = 0.003

_SOC_PCT = [0.0, 2.0, 5.0, 10.0, 20.0, 35.0, 50.0, 65.0, 80.0, 90.0, 97.0, 99.0, 100.0]


@dataclass(frozen=True)
class Chemistry:
    ocv_v: list[float]  # round figures at _SOC_PCT: a starting point that any data overrides
    hysteresis_v: float
    ohm_ah: float
    min_voltage_v: float
    max_voltage_v: float
    full_above_v: float  # with little current flowing
    empty_below_v: float  # under load
    spread_v: float  # between makes, away from the curve's ends
    charge_efficiency: float = 1.0
    least_sd_v: float = 0.002  # no two runs agree better; more where hysteresis is large
    soc_sd_pct: float = 0.62  # more where the steps of a flat curve move with the rate
    polarisation_sd_pct: float = 18  # more where polarisation is far from linear in current
    # How far the logarithms may bend along SOC. Either can pass for the other at low current.
    hysteresis_shape_sd: float = 0.05
    branch_shape_sd: float = 0.4
    lag_share: float = 1.0
    capacity_sd_pct: float = 0.8  # of a fitted cell
    generic_soc_sd_pct: float = 5.0
    generic_resistance_sd_pct: float = 100.0
    generic_scatter_pct: float = 250.0
    stretch_sd_pct: float | None = None
    least_curve_sd_v: float = 0.012  # the curves at hand are too few to show every way in which makes differ
    saturating_v: float = 0.0  # polarisation has a term of this times asinh(C-rate / SATURATION_C)
    hysteresis_span_pct: float = 3.0
    hysteresis_relaxation_s: float | None = None
    charge_weight: float = 1.0  # of rows on or after a charge; less where they say little of the curve
    charging_ohm_sd: float = 0.0  # how far the logarithm of series resistance on charge may go its own way
    taper_c: float = 0.1  # a charge is over only once its current has fallen under this
    generic_capacity_sd_pct: float = 5.0
    generic_max_charge_c: float = 0.5
    gassing: Gassing | None = None  # of 1 Ah


_LAYERED_OXIDE_V = [2.9, 3.2, 3.35, 3.43, 3.52, 3.61, 3.7, 3.84, 3.98, 4.07, 4.14, 4.17, 4.19]

CHEMISTRIES = {
    "lfp": Chemistry(
        ocv_v=[2.4, 2.9, 3.1, 3.2, 3.24, 3.29, 3.3, 3.31, 3.335, 3.338, 3.342, 3.38, 3.57],
        hysteresis_v=0.012,
        hysteresis_span_pct=1.0,
        ohm_ah=0.04,
        saturating_v=0.004,
        generic_soc_sd_pct=2.1,
        generic_resistance_sd_pct=70.0,
        generic_scatter_pct=175.0,
        capacity_sd_pct=2.0,
        stretch_sd_pct=5.0,
        least_curve_sd_v=0.002,
        min_voltage_v=2.5,
        max_voltage_v=3.65,
        full_above_v=3.46,
        empty_below_v=2.8,
        spread_v=0.01,
        least_sd_v=0.006,
        soc_sd_pct=2.4,
        hysteresis_shape_sd=0.1,
        branch_shape_sd=0.07,
        polarisation_sd_pct=50,
        lag_share=0.01,  # its particles change phase one by one, and have no surface SOC to lag
    ),
    "nmc": Chemistry(_LAYERED_OXIDE_V, 0.01, 0.09, 2.8, 4.2, 4.15, 3.05, 0.03, hysteresis_relaxation_s=4000),
    "nca": Chemistry(_LAYERED_OXIDE_V, 0.01, 0.09, 2.5, 4.2, 4.15, 3.05, 0.025, hysteresis_relaxation_s=4000),
    "lco": Chemistry(
        ocv_v=[3.0, 3.3, 3.5, 3.62, 3.7, 3.76, 3.81, 3.89, 4.0, 4.09, 4.16, 4.18, 4.19],
        hysteresis_v=0.01,
        ohm_ah=0.09,
        min_voltage_v=3.0,
        max_voltage_v=4.2,
        full_above_v=4.15,
        empty_below_v=3.2,
        spread_v=0.03,
        least_curve_sd_v=0.025,  # two curves
        hysteresis_relaxation_s=4000,
    ),
    "sodium-ion": Chemistry(
        ocv_v=[1.75, 1.95, 2.17, 2.45, 2.73, 2.87, 3.11, 3.41, 3.68, 3.89, 4.02, 4.06, 4.08],
        hysteresis_v=0.02,
        ohm_ah=0.12,
        min_voltage_v=1.5,
        max_voltage_v=4.1,
        full_above_v=3.9,
        empty_below_v=1.9,
        spread_v=0.05,
        least_sd_v=0.01,
        soc_sd_pct=1.5,
        generic_soc_sd_pct=4.0,
        least_curve_sd_v=0.06,  # one curve, and cathodes differ
    ),
    "lead-acid": Chemistry(
        ocv_v=[1.8, 1.86, 1.9, 1.92, 1.95, 1.99, 2.025, 2.06, 2.095, 2.12, 2.138, 2.143, 2.145],
        hysteresis_v=0.004,
        ohm_ah=0.08,
        saturating_v=0.006,
        min_voltage_v=1.75,
        max_voltage_v=2.5,
        full_above_v=2.23,
        empty_below_v=1.82,
        spread_v=0.018,
        least_sd_v=0.006,
        soc_sd_pct=4.0,
        generic_soc_sd_pct=6.0,
        capacity_sd_pct=5.0,
        polarisation_sd_pct=35,
        least_curve_sd_v=0.02,  # two curves, and flooded cells have weaker acid than either
        branch_shape_sd=0.07,
        charge_weight=0.02,
        charging_ohm_sd=0.5,
        taper_c=0.015,
        generic_capacity_sd_pct=10.0,
        generic_max_charge_c=0.25,
        gassing=Gassing(current_a=0.005, voltage_v=2.4, doubling_v=0.06),
    ),
    "nimh": Chemistry(
        ocv_v=[1.0, 1.1, 1.16, 1.2, 1.23, 1.255, 1.27, 1.285, 1.305, 1.335, 1.38, 1.4, 1.41],
        hysteresis_v=0.02,
        ohm_ah=0.06,
        min_voltage_v=0.9,
        max_voltage_v=1.55,
        full_above_v=1.39,
        empty_below_v=1.0,
        spread_v=0.03,
        least_sd_v=0.008,
        charge_efficiency=0.95,
    ),
}


def _arrhenius(temperature_c: float, activation_k: float) -> float:
    return math.exp(activation_k * (1 / (temperature_c + 273.15) - 1 / 298.15))


def first_guess(name: str) -> CellFile:
    """A 1 Ah cell of round figures, from which the built-in cells are fitted."""
    chemistry = CHEMISTRIES[name]
    near_empty = 1 + 2 * np.exp(-np.array(_SOC_PCT) / 4)

    def ohm(share: float, activation_k: float) -> list[list[float]]:
        return [
            (share * chemistry.ohm_ah * _arrhenius(t, activation_k) * near_empty).tolist()
            for t in TEMPERATURES_C
        ]

    branches = [
        {
            "time_constant_s": time_constant_s,
            "lag_s": [
                chemistry.lag_share * time_constant_s**0.6 * _arrhenius(t, 3000) for t in TEMPERATURES_C
            ],
            "saturating_v": chemistry.saturating_v / len(TIME_CONSTANTS_S) or None,
            "ohm": ohm(0.12, 3000),
        }
        for time_constant_s in TIME_CONSTANTS_S
    ]
    cell = CellFile.model_validate(
        {
            "format_version": FORMAT_VERSION,
            "name": name,
            "chemistry": name,
            "capacity_ah": 1.0,
            "charge_efficiency": chemistry.charge_efficiency,
            "temperatures_c": TEMPERATURES_C,
            "limits": {"min_voltage_v": chemistry.min_voltage_v, "max_voltage_v": chemistry.max_voltage_v},
            "ocv": {"soc_pct": _SOC_PCT, "voltage_v": chemistry.ocv_v},
            "hysteresis": {
                "voltage_v": chemistry.hysteresis_v,
                "span_soc_pct": chemistry.hysteresis_span_pct,
                "relaxation_s": chemistry.hysteresis_relaxation_s,
            },
            "resistance": {
                "saturation_a": SATURATION_C,
                "soc_pct": _SOC_PCT,
                "series": [{"ohm": ohm(1.0, 2000)}],
                "branch": branches,
            },
            "gassing": chemistry.gassing,
        }
    )
    return lead_acid.with_own_losses(cell) if name == "lead-acid" else cell
