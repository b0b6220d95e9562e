"""The physics of the simulated cells, one array element for each.

Written apart from the filter's model, and richer: the open-circuit voltage belongs to the particles'
surface, which lags the mean by diffusion; the kinetics follow Butler-Volmer; rates follow Arrhenius; and
the cells warm themselves.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.chemistries import HYSTERESIS_SOC, Chemistry

Array = NDArray[np.float64]

_ZERO_C_K = 273.15
_REFERENCE_K = 298.15
_BOLTZMANN_V_PER_K = 8.617333e-5
_HEAT_J_PER_K_AH = 22.0  # 22 g for each ampere-hour, at about 1 J/(g K)
_COOLING_S_AT_1_AH = 250.0  # grows with volume over surface, so with the cube root of capacity
_SMALL_AH, _LARGE_AH = 5.0, 100.0


@dataclass(frozen=True, slots=True, kw_only=True)
class CellStates:
    soc: Array
    slow_lag: Array
    fast_lag: Array
    """The two modes of the surface's SOC less the mean."""
    kinetic_v: Array
    electrolyte_v: Array
    branch: Array
    """Hysteresis, from -1 after a discharge to 1 after a charge."""
    temperature_c: Array
    voltage_v: Array


def _relaxed(value: Array, target: Array | float, step_s: float, time_constant_s: Array | float) -> Array:
    return value + (value - target) * np.expm1(-step_s / time_constant_s)


class Cells:
    """Holds no state, so a charger can try a current before it applies one."""

    def __init__(self, chemistry: Chemistry, capacity_ah: Array, resistance_ratio: Array) -> None:
        self.chemistry = chemistry
        self.capacity_ah, self.resistance_ratio = capacity_ah, resistance_ratio
        size = np.interp(np.log(capacity_ah), np.log([_SMALL_AH, _LARGE_AH]), [0, 1])
        self._resistance_ratio = resistance_ratio * chemistry.large_cell_resistance**size
        self._cooling_s = _COOLING_S_AT_1_AH * np.cbrt(capacity_ah)
        # The outer pieces run on, so that overcharge and overdischarge show in the voltage.
        soc, ocv_v = np.array(chemistry.ocv_soc), np.array(chemistry.ocv_v)
        slopes = np.diff(ocv_v) / np.diff(soc)
        self._ocv_soc = np.concatenate([[soc[0] - 0.05], soc, [soc[-1] + 0.1]])
        self._ocv_v = np.concatenate([[ocv_v[0] - 0.05 * slopes[0]], ocv_v, [ocv_v[-1] + 0.1 * slopes[-1]]])

    def rested(self, soc: Array, temperature_c: float) -> CellStates:
        """Cells that were discharged from full to `soc`, long ago."""
        zeros = np.zeros_like(soc)
        branch = np.maximum(1 - self.chemistry.hysteresis_rate * np.maximum(1 - soc, 0), -1)
        return CellStates(
            soc=soc,
            slow_lag=zeros,
            fast_lag=zeros,
            kinetic_v=zeros,
            electrolyte_v=zeros,
            branch=branch,
            temperature_c=zeros + temperature_c,
            voltage_v=self._open_circuit_v(soc, soc, branch),
        )

    def stepped(self, old: CellStates, current_a: Array | float, step_s: float, air_c: float) -> CellStates:
        """The states after `current_a` has flowed for `step_s`."""
        chemistry = self.chemistry
        c_rate = current_a / self.capacity_ah
        moved = c_rate * step_s / 3600
        soc = old.soc + moved
        kelvin = old.temperature_c + _ZERO_C_K
        cold = 1 / kelvin - 1 / _REFERENCE_K
        transport = np.exp(chemistry.transport_activation_k * cold)

        lag = chemistry.diffusion_lag_h * transport * c_rate
        slow_lag = _relaxed(old.slow_lag, 0.6 * lag, step_s, chemistry.diffusion_s)
        fast_lag = _relaxed(old.fast_lag, 0.4 * lag, step_s, chemistry.diffusion_s / 10)
        surface = soc + slow_lag + fast_lag

        load = c_rate * self._resistance_ratio
        filled = np.minimum(np.maximum(surface, 0.02), 0.98)
        exchange = chemistry.exchange_c_rate * np.exp(-chemistry.kinetic_activation_k * cold)
        exchange *= 2 * np.sqrt(filled * (1 - filled))
        settled_v = 2 * _BOLTZMANN_V_PER_K * kelvin * np.arcsinh(load / (2 * exchange))
        kinetic_v = _relaxed(old.kinetic_v, settled_v, step_s, chemistry.double_layer_s)
        settled_v = chemistry.electrolyte_ohm_ah * transport * load
        electrolyte_v = _relaxed(old.electrolyte_v, settled_v, step_s, chemistry.electrolyte_s)
        ohmic_v = chemistry.ohmic_ohm_ah * np.exp(chemistry.ohmic_activation_k * cold) * load
        overpotential_v = ohmic_v + kinetic_v + electrolyte_v

        branch = np.minimum(np.maximum(old.branch + chemistry.hysteresis_rate * moved, -1), 1)
        settled_c = air_c + np.abs(c_rate * overpotential_v) * self._cooling_s / _HEAT_J_PER_K_AH
        return CellStates(
            soc=soc,
            slow_lag=slow_lag,
            fast_lag=fast_lag,
            kinetic_v=kinetic_v,
            electrolyte_v=electrolyte_v,
            branch=branch,
            temperature_c=_relaxed(old.temperature_c, settled_c, step_s, self._cooling_s),
            voltage_v=self._open_circuit_v(surface, soc, branch) + overpotential_v,
        )

    def _open_circuit_v(self, surface: Array, soc: Array, branch: Array) -> Array:
        half_gap_v = np.interp(soc, HYSTERESIS_SOC, self.chemistry.hysteresis_v)
        voltage_v: Array = np.interp(surface, self._ocv_soc, self._ocv_v) + branch * half_gap_v
        return voltage_v
