"""Checks the current's sign: a step towards charging must raise the voltage."""

import math

_LEAST_STEP_C = 0.02
_MEMORY_STEPS = 20
_CLEAR_MAJORITY = -0.4


class SignCheck:
    def __init__(self, capacity_ah: float) -> None:
        self._least_step_a = _LEAST_STEP_C * capacity_ah
        self._current_a = self._voltage_v = math.nan
        self._agreement = 0.0
        self.contradicted = False

    def add(self, current_a: float, voltage_v: float) -> None:
        step_a, step_v = current_a - self._current_a, voltage_v - self._voltage_v
        self._current_a, self._voltage_v = current_a, voltage_v
        if abs(step_a) > self._least_step_a and abs(step_v) > 0:
            self._agreement += (math.copysign(1, step_a * step_v) - self._agreement) / _MEMORY_STEPS
            self.contradicted = self._agreement < _CLEAR_MAJORITY
