"""State of maximum power available. `docs/power-and-forecast.md` explains the fields."""

from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.prediction.limits import Caps
from bms_service.prediction.outlook import HIGH, HORIZON, LIKELY, LOW, OUTLOOK
from bms_service.prediction.power_search import (
    CELL,
    LIMIT_A,
    REASON,
    REASONS,
    RESULT_SHAPE,
    cell_power,
    string_power,
)

_DIGITS = 4
_COLUMNS = {"power_w": LIKELY, "power_low_w": LOW, "power_high_w": HIGH, "limit_a": LIMIT_A}
CELL_FIELDS = {
    f"{direction}_{name}": (way, column)
    for way, direction in enumerate(("discharge", "charge"))
    for name, column in _COLUMNS.items()
}


class Power:
    """The power at one moment. The string's is worked out at once, and each cell's own when asked for.

    `limits` already holds the `caps`. While `is_stale`, nobody sees the cells, so nothing can be promised.
    """

    __slots__ = ("_caps", "_cells", "_horizons", "_is_stale", "_limits", "_models", "_outlooks", "_string")

    def __init__(
        self, belief: Filter, models: Records, limits: Records, caps: Caps, usable: float, is_stale: bool
    ) -> None:
        self._models, self._limits, self._caps, self._is_stale = models, limits, caps, is_stale
        self._horizons, self._outlooks = np.empty(1, HORIZON), np.empty(len(belief.cells), OUTLOOK)
        self._string = np.empty(RESULT_SHAPE)
        self._cells: Floats | None = None
        string_power(
            belief.cells,
            belief.components,
            belief.works,
            models,
            limits,
            usable,
            self._horizons,
            self._outlooks,
            self._string,
        )

    def _published(self, results: Floats) -> Floats:
        if self._is_stale:
            results[..., (LOW, LIMIT_A)] = 0.0
        return results.round(_DIGITS)

    def _cause(self, way: int, result: list[float]) -> tuple[str, int | None]:
        cap = self._caps[way]
        if cap.current_a == 0:
            return cap.reason, cap.cell
        if self._is_stale:
            return "stale", None
        if result[CELL] < 0:
            return cap.reason, cap.cell
        return REASONS[int(result[REASON])], int(result[CELL]) + 1

    def fields(self) -> dict[str, Any]:
        """The string's fields of the `state` message."""
        out, into = self._published(self._string).tolist()
        (out_reason, out_cell), (into_reason, into_cell) = self._cause(0, out), self._cause(1, into)
        return {
            "discharge_power_low_w": out[0],
            "discharge_power_w": out[1],
            "discharge_power_high_w": out[2],
            "discharge_limit_a": out[3],
            "discharge_limited_by": out_reason,
            "discharge_limiting_cell": out_cell,
            "charge_power_low_w": into[0],
            "charge_power_w": into[1],
            "charge_power_high_w": into[2],
            "charge_limit_a": into[3],
            "charge_limited_by": into_reason,
            "charge_limiting_cell": into_cell,
        }

    def of_cells(self, field: str) -> Floats:
        """One of `CELL_FIELDS`, for each cell as if it stood alone."""
        if self._cells is None:
            results = np.empty((len(self._outlooks), *RESULT_SHAPE))
            cell_power(self._models, self._limits, self._horizons, self._outlooks, results)
            self._cells = self._published(results)
        way, column = CELL_FIELDS[field]
        return self._cells[:, way, column].copy()
