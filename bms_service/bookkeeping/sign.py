"""Checks the current's sign: a step towards charging must raise the voltage."""

import math

_LEAST_STEP_C = 0.02
# A step that agrees counts double, so that a voltage which tells nothing, as a late one, raises no alarm.
_FOR, _AGAINST = 2, -1
_LEAST_TRUST, _CONTRADICTED_AT, _PROVEN_AT = -14, -10, 30


class SignCheck:
    def __init__(self, capacity_ah: float) -> None:
        self._least_step_a = _LEAST_STEP_C * capacity_ah
        self._current_a = self._voltage_v = math.nan
        self._trust = 0
        self.contradicted = False

    def add(self, current_a: float, voltage_v: float) -> bool:
        """Whether this step leaves the sign proven.

        Only a current that grows or turns counts. One that fades may be a charger's, as the voltage rises.
        """
        step_a, step_v = current_a - self._current_a, voltage_v - self._voltage_v
        self._current_a, self._voltage_v = current_a, voltage_v
        if not (abs(step_a) > self._least_step_a and step_a * current_a > 0 and abs(step_v) > 0):
            return False
        vote = _FOR if step_a * step_v > 0 else _AGAINST
        self._trust = min(max(self._trust + vote, _LEAST_TRUST), _PROVEN_AT)
        self.contradicted = self._trust <= _CONTRADICTED_AT
        return self._trust == _PROVEN_AT
