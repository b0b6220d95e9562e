"""Lead-acid is sold in blocks of 6 or 12 V, but `series` counts its 2 V cells."""

from bms_service.cells.model import CellModel
from bms_service.errors import SampleError

_USUAL_CELLS = (6, 12, 18, 24)
_BLOCK_CELLS = (3, 4, 6, 12)
_WORKING_V = (1.75, 2.6)
_NO_CELL_UNDER_V, _NO_CELL_OVER_V = 1.4, 3.0
_USUAL_CELL_V = 2.1


def counts_acid_cells(model: CellModel) -> bool:
    """A cell file may also describe a whole block."""
    return model.file.chemistry == "lead-acid" and model.nominal_voltage_v < _NO_CELL_OVER_V


def cells_in_block(voltage_v: float) -> int | None:
    """None unless it is a block's voltage."""
    return _count_for(voltage_v, _BLOCK_CELLS)


def is_made_of_blocks(series: int) -> bool:
    return series in _BLOCK_CELLS or series % _USUAL_CELLS[0] == 0


def _count_for(total_v: float, counts: tuple[int, ...]) -> int | None:
    return next((cells for cells in counts if _WORKING_V[0] <= total_v / cells <= _WORKING_V[1]), None)


def check_series(total_v: float, series: int) -> bool:
    """Whether the voltage bears `series` out. Raises `SampleError` if it is plainly that of another count."""
    low_v, high_v = _WORKING_V
    cell_v = total_v / series
    cells = _count_for(total_v, _USUAL_CELLS)
    if _NO_CELL_OVER_V < cell_v < 100 * high_v or (cells and cell_v < _NO_CELL_UNDER_V):
        raise SampleError(
            "cell_count",
            f"{total_v:.1f} V is not the voltage of {series} lead-acid cell{'s' * (series > 1)}. "
            "series counts 2 V cells, 6 for each 12 V: "
            f"set series = {cells or round(total_v / _USUAL_CELL_V)}, and give only the total voltage",
        )
    return low_v <= cell_v <= high_v
