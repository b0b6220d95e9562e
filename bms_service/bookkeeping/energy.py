"""The energy that is left above the reserve."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.filters.compiled import exact_kernel

_PIECES = 200


def tabulate_areas_v(model: CellModel, series: int) -> Floats:
    """Under a light load: the area under the curve's discharge branch. A heavy load gets a little less."""
    table = model.at(ROOM_TEMPERATURE_C)[0]
    knots = table["knots"]
    middles = (np.arange(_PIECES) + 0.5) / _PIECES
    branch_v = (table["ocv_v"] - table["hysteresis_v"])[:knots]
    voltages_v = series * np.interp(middles, table["soc"][:knots], branch_v)
    if table["counts_energy"]:
        voltages_v[:] = series * model.nominal_voltage_v
    return np.append(0.0, np.cumsum(voltages_v) / _PIECES)


@exact_kernel
def _area_v(areas_v: Floats, soc: float) -> float:
    piece = min(int(soc * _PIECES), _PIECES - 1) if soc > 0 else 0
    return float(areas_v[piece] + (soc * _PIECES - piece) * (areas_v[piece + 1] - areas_v[piece]))


@exact_kernel
def area_above_reserve_v(areas_v: Floats, soc: float, reserve_soc: float) -> float:
    """Watt-hours for each ampere-hour of capacity."""
    return max(_area_v(areas_v, soc) - _area_v(areas_v, reserve_soc), 0.0)
