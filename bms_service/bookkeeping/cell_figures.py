"""The numbers of the per-cell topics, gathered and rounded in one compiled call."""

import math

from bms_service.bookkeeping.figures import rounded
from bms_service.cells.curves import Floats
from bms_service.estimate import PERCENT_DIGITS
from bms_service.filters.compiled import Records, exact_kernel
from bms_service.filters.hints import keep_loops_rolled
from bms_service.filters.state import SOC
from bms_service.prediction.power import CELL_FIELDS

_OWN_FIELDS = ("soc_pct", "soc_low_pct", "soc_high_pct", "resistance_ohm", "capacity_ah", "soh_pct")
TABULATED = (*_OWN_FIELDS, *CELL_FIELDS)

_FIRST_POWER_ROW, _POWER_PLACES = len(_OWN_FIELDS), tuple(CELL_FIELDS.values())
_PER_PERCENT = 10.0**PERCENT_DIGITS


@exact_kernel
def tabulate(cells: Records, rated_ah: float, power: Floats, table: Floats) -> None:
    """A row for each of `TABULATED`, with the values of the arrays of `CellEstimates`."""
    for index in range(len(cells)):
        cell = cells[index]
        table[0, index] = rounded(100 * cell.soc, _PER_PERCENT)
        table[1, index] = rounded(100 * cell.soc_low, _PER_PERCENT)
        table[2, index] = rounded(100 * cell.soc_high, _PER_PERCENT)
        table[3, index] = rounded(cell.resistance_ohm, 1e8)
        table[4, index] = rounded(rated_ah / cell.charge_gain, 1e4)
        table[5, index] = rounded(100 / cell.charge_gain, 100.0)
        for row in range(len(_POWER_PLACES)):
            way, column = _POWER_PLACES[row]
            table[_FIRST_POWER_ROW + row, index] = power[index, way, column]


@exact_kernel
def tabulate_mixtures(cells: Records, components: Records, table: Floats) -> None:
    """Rows of each cell's weights, then of its means, then of its deviations. NaN fills them up."""
    keep_loops_rolled()
    count = len(cells)
    for index in range(count):
        for place in range(table.shape[1]):
            weight = mean = variance = math.nan
            if place < cells[index].count:
                component = components[index, place]
                weight, mean, variance = component.weight, component.mean[SOC], component.covariance[SOC, SOC]
            table[index, place] = rounded(weight, 1e6)
            table[count + index, place] = rounded(100 * mean, _PER_PERCENT)
            table[2 * count + index, place] = rounded(100 * math.sqrt(variance), 10 * _PER_PERCENT)
