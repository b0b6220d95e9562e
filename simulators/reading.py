"""What a simulated pack shows at one instant, and the truth behind it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Truth:
    """What no sensor can see."""

    soc_pct: float
    """Charge that the pack can give, over that plus the charge it can take."""
    cell_soc_pct: list[float]
    current_a: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """What the sensors say, before a wire rounds it. Positive current charges the battery."""

    time_s: float
    current_a: float
    """It has flowed since the reading before."""
    cell_voltages_v: list[float | None]
    """None only where a recorded log has no value."""
    voltage_v: float
    temperatures_c: list[float]
    board_soc_pct: float
    """A board's own plain count of the measured current."""
    truth: Truth | None
    """None for a recorded log with no reference."""
    board_alarm: bool = False
    """The board says that it is too cold, whatever its probes read."""


class BoardCounter:
    """The SOC of a plain BMS: it counts the measured current, with all that sensor's errors."""

    def __init__(self, capacity_ah: float, soc_pct: float) -> None:
        self._capacity_ah = capacity_ah
        self._soc_pct = soc_pct

    def count(self, current_a: float, step_s: float) -> float:
        moved_pct = 100 * current_a * step_s / 3600 / self._capacity_ah
        self._soc_pct = min(max(self._soc_pct + moved_pct, 0.0), 100.0)
        return self._soc_pct
