"""What every driver delivers."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Sample:
    """Values that were measured together. Positive current charges the battery."""

    current_a: float
    """The mean since the sample before, where the source allows it."""
    cell_voltages_v: Sequence[float | None] | None = None
    """One for each series position, None where a cell has no fresh reading."""
    voltage_v: float | None = None
    """The whole pack's. With no list of cells, the pack is estimated as one average cell."""
    temperatures_c: Sequence[float] = ()
    time_s: float | None = None
    """The source's own clock. Without it, the step comes from the monotonic clock at arrival."""
    board_soc_pct: float | None = None
    charge_allowed_a: float | None = None
    """What the board allows: 0 for an open switch, None if it states no limit."""
    discharge_allowed_a: float | None = None
    """Likewise, and never negative."""
    board_alarms: Sequence[str] = ()
    """The board's own alarms, as short plain phrases such as "cell overvoltage"."""
