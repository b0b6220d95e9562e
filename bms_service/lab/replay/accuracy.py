"""Error against a reference SOC, summed as it comes."""

import math
from dataclasses import dataclass

import numpy as np

from bms_service.cells.curves import Floats

_ROUNDING_PCT = 0.01


@dataclass
class Accuracy:
    """In SOC points. Rows with no reference, or one under 0, do not count; one over 100 counts as 100."""

    rows: int = 0
    largest_error_pct: float = 0.0
    _sum: float = 0.0
    _squares: float = 0.0
    _held: int = 0
    _widths: float = 0.0

    def add(self, reference_soc: Floats, soc_pct: Floats, low_pct: Floats, high_pct: Floats) -> None:
        counts = (reference_soc >= 0) & np.isfinite(soc_pct)
        truth = np.minimum(100 * reference_soc[counts], 100)
        errors, low, high = soc_pct[counts] - truth, low_pct[counts], high_pct[counts]
        self.rows += len(truth)
        self.largest_error_pct = np.abs(errors).max(initial=self.largest_error_pct)
        self._sum += errors.sum()
        self._squares += np.square(errors).sum()
        self._held += int(((low - _ROUNDING_PCT <= truth) & (truth <= high + _ROUNDING_PCT)).sum())
        self._widths += (high - low).sum()

    @property
    def mean_error_pct(self) -> float:
        return self._sum / self.rows

    @property
    def rmse_pct(self) -> float:
        return math.sqrt(self._squares / self.rows)

    @property
    def coverage_pct(self) -> float:
        return 100 * self._held / self.rows

    @property
    def mean_width_pct(self) -> float:
        return self._widths / self.rows
