"""What may have happened to a battery while nobody watched."""

import math

UNKNOWN_ABSENCE_S = 3600.0

_MEMORY_S = 600.0
_IDLE_C = 0.01  # a battery that was idle may not stay so
_WIDEST_STRAY_SD = 0.08  # past this, the doubt speaks for it
_LEAST_DOUBT, _MOST_DOUBT = 0.001, 0.5


class Absence:
    def __init__(self, capacity_ah: float) -> None:
        self._capacity_ah = capacity_ah
        self.mean_square_c = 0.0

    def add(self, step_s: float, current_a: float) -> None:
        share = step_s / (step_s + _MEMORY_S)
        self.mean_square_c += share * ((current_a / self._capacity_ah) ** 2 - self.mean_square_c)

    def stray(self, unseen_s: float, last_current_a: float) -> float:
        """The SOC that the recent load would move in this time."""
        rate_c = math.sqrt(max(self.mean_square_c, (last_current_a / self._capacity_ah) ** 2) + _IDLE_C**2)
        return rate_c * unseen_s / 3600

    @staticmethod
    def effect(stray: float) -> tuple[float, float]:
        """How far SOC may have strayed, as a deviation, and the chance that it could now be anything."""
        doubt = _MOST_DOUBT * (1 - math.exp(-((stray / 0.3) ** 2)))
        return _WIDEST_STRAY_SD * math.tanh(stray / _WIDEST_STRAY_SD), max(doubt, _LEAST_DOUBT)
