"""The meters of a pack: energy in and out, cycles, and the time since it was full."""

import math
from typing import Any

from bms_service.bookkeeping.saved_belief import finite

_METERS = ("charged_wh", "discharged_wh", "cycles")


class Totals:
    def __init__(self, capacity_ah: float, nominal_voltage_v: float) -> None:
        self._capacity_ah = capacity_ah
        self._voltage_v = nominal_voltage_v
        self.charged_wh = self.discharged_wh = self.cycles = 0.0
        self.since_full_s: float | None = None

    def add(self, step_s: float, current_a: float, voltage_v: float = math.nan) -> None:
        """Without the pack's voltage, the last one known stands for it."""
        if voltage_v > 0:
            self._voltage_v = voltage_v
        charge_ah = current_a * step_s / 3600
        if charge_ah > 0:
            self.charged_wh += charge_ah * self._voltage_v
        else:
            self.discharged_wh -= charge_ah * self._voltage_v
            self.cycles -= charge_ah / self._capacity_ah
        if self.since_full_s is not None:
            self.since_full_s += step_s

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_METERS, "since_full_s")}

    def restore(self, saved: dict[str, Any]) -> None:
        for name in _METERS:
            setattr(self, name, _not_negative(saved[name]))
        self.since_full_s = None if saved["since_full_s"] is None else _not_negative(saved["since_full_s"])


def _not_negative(value: Any) -> float:
    if (number := float(finite(value, ()))) < 0:
        raise ValueError("a total is negative")
    return number
