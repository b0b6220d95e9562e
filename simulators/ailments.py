"""What can be wrong with a simulated pack. Each is named as the finding that it should raise."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simulators.cells import Array
from simulators.reading import Reading

# Of a cell, or of the sensor, for as long as the pack lives.
_LASTING = {
    "low_capacity": 0.85,  # of its capacity
    "high_resistance": 2.0,  # times its resistance
    "self_discharge": 0.1 / 720,  # C-rate: a tenth of its charge in a month
    "imbalance": -0.08,  # SOC
    "current_offset": 0.01,  # C-rate
}
_SUDDEN = ("cell_voltage", "temperature", "sense_lead", "stuck_reading", "unexplained_voltage", "board_alarm")
KINDS = (*_LASTING, *_SUDDEN)

_COLLAPSED_V, _HOT_C, _SHIFTED_V = 0.9, 70.0, 0.3


@dataclass(frozen=True, slots=True)
class Ailment:
    """`cell` counts from 1. The times are for the sudden kinds, which come and go."""

    kind: str
    cell: int = 1
    start_s: float = 300.0
    lasts_s: float = 300.0
    every_s: float = 1200.0

    @classmethod
    def parse(cls, text: str, series: int) -> Self:
        """From `KIND` or `KIND:CELL`."""
        kind, has_cell, cell = text.partition(":")
        if has_cell and not (cell.isdecimal() and len(cell) < 6):
            raise ValueError(f"{text!r} names no cell; write it as {kind}:2")
        ailment = cls(kind.replace("-", "_"), int(cell) if has_cell else 1)
        ailment.check(series)
        return ailment

    def check(self, series: int) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"{self.kind!r} is no ailment; choose from {', '.join(KINDS)}")
        if not 1 <= self.cell <= series:
            raise ValueError(f"the pack has no cell {self.cell}; they count from 1 to {series}")
        if self.kind == "sense_lead" and self.cell == series:
            raise ValueError(f"sense_lead:{self.cell} needs a cell {self.cell + 1} to share the lead")

    def is_showing(self, time_s: float) -> bool:
        return time_s >= self.start_s and (time_s - self.start_s) % self.every_s < self.lasts_s


class Ailments:
    def __init__(self, ailments: Sequence[Ailment], series: int, charger_v: float) -> None:
        for each in ailments:
            each.check(series)
        self._ailments, self._series, self._charger_v = ailments, series, charger_v
        self._sudden = [each for each in ailments if each.kind in _SUDDEN]
        self._last_v: list[float | None] = []

    def of_cells(self, kind: str, healthy: float) -> Array:
        """A lasting ailment's value for each cell."""
        values = np.full(self._series, healthy)
        values[[each.cell - 1 for each in self._ailments if each.kind == kind]] = _LASTING[kind]
        return values

    def is_switch_open(self, time_s: float) -> bool:
        """The board has cut the battery off, and a charger carries the load."""
        return any(each.kind == "unexplained_voltage" and each.is_showing(time_s) for each in self._sudden)

    def misread(self, reading: Reading) -> Reading:
        """What the sensors say in its place. The cells themselves are unharmed."""
        for ailment in self._sudden:
            if ailment.is_showing(reading.time_s):
                reading = self._with(ailment, reading)
        self._last_v = reading.cell_voltages_v
        return reading

    def _with(self, ailment: Ailment, reading: Reading) -> Reading:
        voltages_v, index = np.array(reading.cell_voltages_v, float), ailment.cell - 1
        match ailment.kind:
            case "temperature":
                return dataclasses.replace(reading, temperatures_c=[*reading.temperatures_c[:-1], _HOT_C])
            case "board_alarm":
                return dataclasses.replace(reading, board_alarm=True)
            case "cell_voltage":
                voltages_v[index] = _COLLAPSED_V
            case "sense_lead":
                voltages_v[index : index + 2] += _SHIFTED_V, -_SHIFTED_V
            case "stuck_reading" if self._last_v:
                voltages_v[:] = self._last_v
            case "unexplained_voltage":
                voltages_v += self._charger_v - voltages_v.mean()
        return dataclasses.replace(
            reading, cell_voltages_v=voltages_v.tolist(), voltage_v=float(voltages_v.sum())
        )
