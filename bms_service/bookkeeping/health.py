"""Health by resistance: 2 - R / R_new, with R averaged over enough use to even out SOC and temperature."""

import numpy as np

from bms_service.cells.curves import Floats

_UPDATE_EVERY_SOC = 0.01
_MEMORY_SOC = 2.0  # one full cycle


class ResistanceHealth:
    """A fitted model is the cell as new. A generic one is not, so the first cycle seen stands for new."""

    def __init__(self, series: int, generic: bool) -> None:
        self.moved_soc = 0.0
        self.average: Floats = np.ones(series)
        self.when_new: Floats | None = None if generic else np.ones(series)
        self._pending_soc = 0.0
        self.refresh()

    def add(self, moved_soc: float, ohmic: Floats, learnt_ratio: float) -> None:
        self._pending_soc += moved_soc
        if self._pending_soc < _UPDATE_EVERY_SOC:
            return
        self.moved_soc += self._pending_soc
        share = min(1.0, self._pending_soc / min(self.moved_soc, _MEMORY_SOC))
        self.average = self.average + share * (learnt_ratio * ohmic - self.average)
        self._pending_soc = 0.0
        if self.when_new is None and self.moved_soc >= _MEMORY_SOC:
            self.when_new = self.average
        self.refresh()

    def refresh(self) -> None:
        if self.when_new is not None and self.moved_soc > 0:
            self.show(np.maximum(100 * (2 - self.average / self.when_new), 0).round(1))
        else:
            self.show(np.full(len(self.average), np.nan))

    def show(self, cells_pct: Floats) -> None:
        self.cells_pct = cells_pct
        self.worst_pct = None if np.isnan(cells_pct).any() else float(cells_pct.min())
