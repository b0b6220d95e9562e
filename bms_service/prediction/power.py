"""State of maximum power available. `docs/power-and-forecast.md` explains the fields."""

import math
from collections.abc import Callable

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Records, exact_kernel
from bms_service.prediction.limits import LIMITS, NO_CAP, Caps
from bms_service.prediction.outlook import HIGH, HORIZON, LIKELY, LOW, OUTLOOK
from bms_service.prediction.power_search import CELL, LIMIT_A, REASON, REASONS, RESULT_SHAPE, cell_power

POWER_DIGITS = 4
_COLUMNS = {"power_w": LIKELY, "power_low_w": LOW, "power_high_w": HIGH, "limit_a": LIMIT_A}
CELL_FIELDS = {
    f"{direction}_{name}": (way, column)
    for way, direction in enumerate(("discharge", "charge"))
    for name, column in _COLUMNS.items()
}

CAUSES = (*REASONS, "temperature", "board", "stale")
_STALE = CAUSES.index("stale")

Moment = tuple[Records, Records, bytes, bytes, bool]
"""All that the cells' own power follows from: the arguments of `power_of_cells`."""


class PowerSearch:
    """A pack's arguments of `string_power`, which each search fills anew."""

    def __init__(self, limits_for: Callable[[Records], Records], series: int) -> None:
        self._limits_for = limits_for
        self.horizons, self.outlooks = np.zeros(1, HORIZON), np.zeros(series, OUTLOOK)
        self.result = np.zeros(RESULT_SHAPE)
        self.caps: Caps | None = None
        self.limits: Records = None
        self.binding = np.zeros((2, 3))
        """For each direction, the cap that is under the pack's own limit, as `cause` reads it."""

    def cap(self, caps: Caps, models: Records) -> None:
        """Make `limits` hold these."""
        if caps != self.caps:
            self.limits = np.frombuffer(bytearray(self._limits_for(models).tobytes()), LIMITS)
            own_a = self.limits["current_a"][0]
            out, into = (
                cap if cap.current_a < most_a else NO_CAP for cap, most_a in zip(caps, own_a, strict=True)
            )
            own_a[:] = min(own_a[0], out.current_a), min(own_a[1], into.current_a)
            self.binding[:] = [
                (cap.current_a, CAUSES.index(cap.reason), cap.cell or math.nan) for cap in (out, into)
            ]
        self.caps = caps

    def moment(self, models: Records, is_blind: bool) -> Moment:
        """Of the last search."""
        return models, self.limits, self.horizons.tobytes(), self.outlooks.tobytes(), is_blind


@exact_kernel
def cause(result: Floats, cap: Floats, is_blind: bool) -> tuple[float, float]:
    """What limits the current in one direction, as a place in `CAUSES`, and which cell, from 1, or NaN."""
    cap_a, cap_cause, cap_cell = cap[0], cap[1], cap[2]
    if is_blind and cap_a != 0:
        return float(_STALE), math.nan
    return (cap_cause, cap_cell) if cap_a == 0 or result[CELL] < 0 else (result[REASON], result[CELL] + 1)


def power_of_cells(
    models: Records, limits: Records, horizon: bytes, outlooks: bytes, is_blind: bool
) -> Floats:
    """For each cell as if it stood alone. `CELL_FIELDS` gives the other two indices."""
    cells = np.frombuffer(bytearray(outlooks), OUTLOOK)
    results = np.empty((len(cells), *RESULT_SHAPE))
    cell_power(models, limits, np.frombuffer(bytearray(horizon), HORIZON), cells, results)
    if is_blind:
        results[..., (LOW, LIMIT_A)] = 0.0
    return results.round(POWER_DIGITS)
