"""What one reply says about one pack, in the same terms for every protocol of a shared bus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

Direction = Literal["idle", "charging", "discharging"]
DIRECTIONS: dict[int, Direction] = {0: "idle", 1: "charging", 2: "discharging"}

ZERO_CELSIUS_DECIKELVIN = 2731
_SUM_TOLERANCE = 0.1
_LIKELY_CELL_V = (1.5, 5.0)


@dataclass(kw_only=True)  # not frozen, which would make it several times slower to build
class Readout:
    """None stands for what the reply does not hold. Positive current charges the battery."""

    address: int
    current_a: float | None = None
    direction: Direction | None = None
    voltage_v: float | None = None
    cell_voltages_v: Sequence[float | None] | None = None
    """From the first cell. None for one that was not asked for."""
    cell_count: int | None = None
    """Only where the board states it. Otherwise a last cell at 0 V looks like an unused input."""
    temperatures_c: Sequence[float | None] | None = None
    """The probes on the cells, None for one that is not plugged in."""
    other_temperatures_c: Sequence[float | None] | None = None
    """The board, its switches and the air."""
    soc_pct: float | None = None
    soh_pct: float | None = None
    cycles: int | None = None
    remaining_ah: float | None = None
    full_ah: float | None = None
    design_ah: float | None = None
    charge_switch_on: bool | None = None
    discharge_switch_on: bool | None = None
    charge_limit_a: float | None = None
    discharge_limit_a: float | None = None
    min_cell_limit_v: float | None = None
    max_cell_limit_v: float | None = None
    min_pack_limit_v: float | None = None
    max_pack_limit_v: float | None = None
    alarms: Sequence[str] | None = None

    def updated_by(self, newer: "Readout") -> "Readout":
        return Readout(
            **vars(self) | {name: value for name, value in vars(newer).items() if value is not None}
        )

    @property
    def counted_soc_pct(self) -> float | None:
        """By the board's count of charge, which is finer than the SOC that it states."""
        if self.remaining_ah is None or not self.full_ah:
            return None
        return min(max(100 * self.remaining_ah / self.full_ah, 0.0), 100.0)


def celsius(decikelvins: Sequence[int], zero: int = ZERO_CELSIUS_DECIKELVIN) -> list[float | None]:
    return [(raw - zero) / 10 if 0 < raw < 0xFFFF else None for raw in decikelvins]


def adds_up(cells_v: Sequence[float | None] | None, voltage_v: float | None, count: int | None) -> bool:
    """Whether the pack's voltage is that of its cells, a broken one aside. Another layout fails this."""
    if not (cells_v and voltage_v and (used_v := [cell_v for cell_v in cells_v if cell_v])):
        return False
    if math.isclose(sum(used_v), voltage_v, rel_tol=_SUM_TOLERANCE):
        return True
    return math.isclose(median(used_v) * (count or len(cells_v)), voltage_v, rel_tol=_SUM_TOLERANCE)


def look_like_cells(cells_v: Sequence[float | None]) -> bool:
    """For a block of values with no pack voltage to check them by."""
    used_v = [cell_v for cell_v in cells_v if cell_v]
    return 2 * sum(_LIKELY_CELL_V[0] <= cell_v <= _LIKELY_CELL_V[1] for cell_v in used_v) > len(used_v)
