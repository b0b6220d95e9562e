"""A lead-acid bank from its electrochemistry, in round figures. It shares no code with the filter's model.

Acid diffuses between the plates' pores and the space around them. The plates' double layer is drained by the
main reaction, which on charge can go no faster than sulphate dissolves, and by gassing. Currents are in C.
"""

import math
from dataclasses import dataclass

_PORE_SHARE = 0.6
_KINETIC_V = 0.022
_LAYER_F_PER_AH = 60.0
_GAS_FOLD_V, _GAS_FOLD_C, _GAS_AT_V = 0.09, 16.0, 2.25
_LOWEST_V, _HIGHEST_V = 1.0, 3.0


@dataclass(frozen=True)
class Make:
    full_v: float
    empty_v: float
    ohm_ah: float
    exchange_c: float
    dissolving_per_h: float
    diffusion_h: float
    float_c: float


AGM = Make(2.15, 1.95, 0.09, 0.03, 1.0, 0.6, 0.0008)
FLOODED = Make(2.12, 1.93, 0.16, 0.02, 0.6, 1.1, 0.002)


class LeadAcidBank:
    """`soc` is the share that is left of the true capacity, at the 20 h rate."""

    def __init__(self, make: Make, capacity_ah: float, soc: float = 1.0, cells: int = 6) -> None:
        self._make, self._capacity_ah, self._cells = make, capacity_ah, cells
        self.soc = self._pore_soc = soc
        self._layer_v = self._rest_v()
        self.temperature_c = 25.0

    def _rest_v(self) -> float:
        make, acid = self._make, self._pore_soc
        starved_v = 0.012 * math.log(max(acid + 0.08, 1e-9) / 1.08)
        return make.empty_v + (make.full_v - make.empty_v) * acid + starved_v

    def _warmth(self) -> float:
        return math.exp((self.temperature_c - 25) / 30)

    def _main_c(self, layer_v: float) -> float:
        make, warmth = self._make, self._warmth()
        rate_c = 2 * make.exchange_c * warmth * math.sinh((layer_v - self._rest_v()) / _KINETIC_V)
        if rate_c <= 0:
            return rate_c * max(self.soc + 0.15, 0.01)
        most_c = make.dissolving_per_h * warmth * max(1 - self.soc, 0.0)
        return rate_c * most_c / (rate_c + most_c)

    def _taken_c(self, layer_v: float, step_s: float) -> float:
        """The current that brings the double layer to this voltage within the step."""
        folds = (layer_v - _GAS_AT_V) / _GAS_FOLD_V + (self.temperature_c - 25) / _GAS_FOLD_C
        into_layer_c = _LAYER_F_PER_AH * (layer_v - self._layer_v) / step_s
        return self._main_c(layer_v) + self._make.float_c * math.exp(folds) + into_layer_c

    def step(self, step_s: float, offered_a: float, ceiling_v: float = math.inf) -> tuple[float, float]:
        """The current and the bank's voltage, under a load or a charger that holds `ceiling_v`."""
        ohm_ah, offered_c = self._make.ohm_ah / math.sqrt(self._warmth()), offered_a / self._capacity_ah
        low_v, high_v = _LOWEST_V, _HIGHEST_V
        for _ in range(24):
            layer_v = (low_v + high_v) / 2
            allowed_c = max((ceiling_v / self._cells - layer_v) / ohm_ah, 0.0)
            rate_c = min(offered_c, allowed_c)
            low_v, high_v = (low_v, layer_v) if self._taken_c(layer_v, step_s) > rate_c else (layer_v, high_v)
        stored, hours = self._main_c(layer_v) * step_s / 3600, step_s / 3600
        self.soc += stored
        self._pore_soc += stored / _PORE_SHARE
        self._pore_soc += (self.soc - self._pore_soc) * -math.expm1(
            -hours * self._warmth() / self._make.diffusion_h
        )
        self._layer_v = layer_v
        return rate_c * self._capacity_ah, self._cells * (layer_v + ohm_ah * rate_c)
