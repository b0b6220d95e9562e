"""The energy that is left above the reserve."""

import numpy as np

from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel

_PIECES = 200


class EnergyLeft:
    """Under a light load: the area under the curve's discharge branch. A heavy load gets a little less."""

    def __init__(self, model: CellModel, series: int, reserve_soc: float) -> None:
        table = model.at(ROOM_TEMPERATURE_C)[0]
        knots = table["knots"]
        middles = (np.arange(_PIECES) + 0.5) / _PIECES
        branch_v = (table["ocv_v"] - table["hysteresis_v"])[:knots]
        voltages_v = series * np.interp(middles, table["soc"][:knots], branch_v)
        if table["counts_energy"]:
            voltages_v[:] = series * model.nominal_voltage_v
        self._areas_v: list[float] = [0.0, *(np.cumsum(voltages_v) / _PIECES).tolist()]
        self._reserve_v = self._area_v(reserve_soc)

    def _area_v(self, soc: float) -> float:
        piece = min(int(soc * _PIECES), _PIECES - 1)
        below_v = self._areas_v[piece]
        return below_v + (soc * _PIECES - piece) * (self._areas_v[piece + 1] - below_v)

    def at_wh(self, soc: float, capacity_ah: float) -> float:
        return capacity_ah * max(self._area_v(soc) - self._reserve_v, 0.0)
