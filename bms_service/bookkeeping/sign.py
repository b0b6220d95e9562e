"""Checks the current's sign: a step towards charging must raise the voltage."""

import math
from collections import deque

_LEAST_STEP_C = 0.02
_SPAN = 3  # samples, since the voltage may be read one early or late
_FOR, _AGAINST = 2, -1  # so that a voltage which tells nothing raises no alarm
_LEAST_TRUST, _CONTRADICTED_AT, _PROVEN_AT = -24, -18, 60


class SignCheck:
    def __init__(self, capacity_ah: float) -> None:
        self._least_step_a = _LEAST_STEP_C * capacity_ah
        self._before = deque([(math.nan, math.nan)] * _SPAN, _SPAN)
        self._trust = 0
        self.contradicted = False

    def add(self, current_a: float, voltage_v: float) -> bool:
        """Whether this step leaves the sign proven.

        Only a current that grows or turns counts. One that fades may be a charger's, as the voltage rises.
        """
        before_a, before_v = self._before[0]
        self._before.append((current_a, voltage_v))
        step_a, step_v = current_a - before_a, voltage_v - before_v
        if not (abs(step_a) > self._least_step_a and step_a * current_a > 0 and abs(step_v) > 0):
            return False
        vote = _FOR if step_a * step_v > 0 else _AGAINST
        self._trust = min(max(self._trust + vote, _LEAST_TRUST), _PROVEN_AT)
        self.contradicted = self._trust <= _CONTRADICTED_AT
        return self._trust == _PROVEN_AT
