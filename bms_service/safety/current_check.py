"""Whether the voltage bears out a very large current."""

import math
from collections.abc import Callable

from bms_service.safety.physics import Physics

_LARGE_C = 4.0
_OVER_RATING = 1.5
_LEAST_SAG = 0.003  # of the nominal voltage for each unit of C-rate: the stiffest power cells
_GLITCH_S = 10.0
_DISTRUST_S = 60.0


class CurrentCheck:
    def __init__(self, physics: Physics, rated_c: float, soc: Callable[[], float]) -> None:
        self._physics, self._soc = physics, soc
        self._large_c = max(_LARGE_C, _OVER_RATING * rated_c)
        self._calm_v, self._calm_c = math.nan, 0.0
        self._distrust_s = 0.0
        self.doubted_s = 0.0

    def forget(self) -> None:
        self._calm_v, self._calm_c = math.nan, 0.0

    @property
    def stand_in_c(self) -> float:
        """Over a glitch, the load is taken to go on. For longer, nothing is known of it."""
        return self._calm_c if self.is_glitch else 0.0

    @property
    def is_glitch(self) -> bool:
        return self.doubted_s <= _GLITCH_S

    def believes(self, rate_c: float, level_v: float, step_s: float) -> bool:
        """`level_v` is the mean cell's voltage, or NaN."""
        if abs(rate_c) < self._large_c:
            if self._distrust_s <= 0:
                self._calm_v, self._calm_c, self.doubted_s = level_v, rate_c, 0.0
                return True
        elif self._lacks_sag(rate_c, level_v):
            self.doubted_s += step_s
            # A wrong unit also makes small currents too large, where the voltage cannot show it.
            self._distrust_s = 0.0 if self.is_glitch else _DISTRUST_S
            return False
        elif not math.isnan(level_v):
            self._distrust_s = 0.0
        self._distrust_s -= step_s
        self.doubted_s = self.doubted_s + step_s if self._distrust_s > 0 else 0.0
        return self._distrust_s <= 0

    def _lacks_sag(self, rate_c: float, level_v: float) -> bool:
        physics, step_c = self._physics, rate_c - self._calm_c
        calm_v = physics.relaxed_v(physics.rest_v(self._soc())) if math.isnan(self._calm_v) else self._calm_v
        if abs(step_c) < _LARGE_C or not abs(level_v - calm_v) < _LEAST_SAG * physics.nominal_v * abs(step_c):
            return False
        self._calm_v = level_v
        return True
