"""How many cells in series best explain a pack's voltages."""

import numpy as np

from bms_service.bookkeeping.blocks import counts_acid_cells, is_made_of_blocks
from bms_service.cells.curves import Floats
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.pack_settings import MAX_SERIES

_MOST_KEPT = 2000
_LOAD_SHARE = 0.012  # how far a usual load moves a cell's voltage
_OUTLIER_SHARE = 1e-3
_CLEARLY_WORSE = 1.5  # in mean log-likelihood
_ODD_ACID_COUNT = 2.0  # the same, for a count that is of no whole blocks
_CHARGED_ACID_V = np.linspace(2.2, 2.45, 50)  # far over its curve, and for a third of the time


class VoltageSample:
    """An even sample of a whole log's pack voltages, in bounded memory."""

    def __init__(self) -> None:
        self._kept_v, self._stride, self._seen = np.empty(0), 1, 0

    def add(self, voltages_v: Floats) -> None:
        known_v = voltages_v[voltages_v > 0]
        self._kept_v = np.append(self._kept_v, known_v[-self._seen % self._stride :: self._stride])
        self._seen += len(known_v)
        while len(self._kept_v) > _MOST_KEPT:
            self._kept_v, self._stride = self._kept_v[::2], 2 * self._stride

    def _fitness(self, model: CellModel, series: int) -> float:
        """The voltages' mean log-likelihood, for cells that are equally often at any SOC."""
        curve_v = model.at(ROOM_TEMPERATURE_C)[0]["ocv_v"][: len(model.knots)]
        ocv_v = np.interp(np.linspace(0, 1, 101), model.knots, curve_v)
        is_acid = counts_acid_cells(model)
        if is_acid:
            ocv_v = np.append(ocv_v, _CHARGED_ACID_V)
        misses = (self._kept_v[:, None] / series / ocv_v - 1) / _LOAD_SHARE
        fitness = float(np.log(np.mean((1 + misses**2 / 4) ** -2.5, axis=1) + _OUTLIER_SHARE).mean())
        return fitness - _ODD_ACID_COUNT * (is_acid and not is_made_of_blocks(series))

    def best_series(self, model: CellModel) -> int | None:
        if not len(self._kept_v):
            return None
        about = np.median(self._kept_v) / model.nominal_voltage_v
        counts = np.unique(np.clip(about * np.linspace(0.75, 1.3, 100), 1, MAX_SERIES).round().astype(int))
        return max(counts.tolist(), key=lambda series: self._fitness(model, series))  # type: ignore[no-any-return]

    def doubt(self, model: CellModel, series: int) -> list[str]:
        """A warning, if another count fits much better."""
        best = self.best_series(model)
        if (
            best in (None, 1)
            or self._fitness(model, best or 1) - self._fitness(model, series) < _CLEARLY_WORSE
        ):
            return []
        low_v, high_v = np.quantile(self._kept_v, [0.01, 0.99])
        return [
            f"warning: {low_v:.4g} to {high_v:.4g} V suits {best} cells far better than {series}, and SOC "
            f"is wrong if the count is; check it, or pass --set series={best}"
        ]
