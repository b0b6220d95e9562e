"""The simulated cells' numbers, as `python -m benchmarks.accuracy.fit_simulated_cells` prints them.

`nmc` is fitted to CALCE's Samsung INR18650-20R (University of Maryland; Zheng et al., Applied Energy 183,
2016) and `lfp` to A. Kawakita de Souza's A123 26650 (doi:10.17632/p8kf893yv3.1, CC BY 4.0).
"""

from dataclasses import dataclass

HYSTERESIS_SOC = (0.05, 0.3, 0.6, 0.95)


@dataclass(frozen=True, slots=True, kw_only=True)
class Chemistry:
    """At 25 degC, and for each ampere-hour, so that it holds for any capacity."""

    ocv_soc: tuple[float, ...]
    ocv_v: tuple[float, ...]
    hysteresis_v: tuple[float, ...]
    """Half the gap between the branches, at `HYSTERESIS_SOC`."""
    ohmic_ohm_ah: float
    ohmic_activation_k: float
    """An activation energy over the gas constant, as are the two below."""
    exchange_c_rate: float
    kinetic_activation_k: float
    double_layer_s: float
    electrolyte_ohm_ah: float
    electrolyte_s: float
    diffusion_lag_h: float
    """How far the surface's SOC settles from the mean, for each unit of C-rate."""
    diffusion_s: float
    transport_activation_k: float
    hysteresis_rate: float
    """Half gaps crossed for each unit of SOC moved."""

    # The rest is chosen, not fitted.
    floor_v: float
    """The load is cut here."""
    charge_v: float
    """The charger holds the highest cell here."""
    large_cell_resistance: float
    """How many times more resistance, for its size, a cell of 100 Ah or more has."""


CHEMISTRIES = {
    "nmc": Chemistry(
        ocv_soc=(-0.08, -0.05, -0.03, 0, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1),
        ocv_v=(
            *(2.2895, 2.6894, 3.1579, 3.3904, 3.4325, 3.4466, 3.4901, 3.5648),
            *(3.6009, 3.6329, 3.6798, 3.7591, 3.8562, 3.9606, 4.0704, 4.1922),
        ),
        hysteresis_v=(0.0041, 0.0061, 0.0053, 0.0049),
        ohmic_ohm_ah=0.1603,
        ohmic_activation_k=135.3,
        exchange_c_rate=6.212,
        kinetic_activation_k=9111,
        double_layer_s=1.205,
        electrolyte_ohm_ah=0.01192,
        electrolyte_s=37.65,
        diffusion_lag_h=0.03886,
        diffusion_s=1631,
        transport_activation_k=5466,
        hysteresis_rate=11.04,
        floor_v=2.6,
        charge_v=4.19,
        large_cell_resistance=1.0,
    ),
    "lfp": Chemistry(
        ocv_soc=(0, 0.01, 0.025, 0.05, 0.08, 0.12, 0.2, 0.3, 0.4, 0.55, 0.65, 0.75, 0.9, 0.97, 0.99, 1),
        ocv_v=(
            *(2.45, 2.7857, 2.9426, 3.0829, 3.1901, 3.2032, 3.2304, 3.2717),
            *(3.2945, 3.301, 3.3023, 3.3298, 3.3433, 3.3471, 3.3805, 3.5133),
        ),
        hysteresis_v=(0.0312, 0.0299, 0.0204, 0.0183),
        ohmic_ohm_ah=0.0232,
        ohmic_activation_k=2791,
        exchange_c_rate=2.016,
        kinetic_activation_k=2754,
        double_layer_s=6.49,
        electrolyte_ohm_ah=0.03264,
        electrolyte_s=81.55,
        diffusion_lag_h=0.05564,
        diffusion_s=1631,
        transport_activation_k=5466,
        hysteresis_rate=70.2,
        floor_v=2.5,
        charge_v=3.53,
        large_cell_resistance=3.0,
    ),
}
