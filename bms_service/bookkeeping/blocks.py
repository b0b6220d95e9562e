"""Lead-acid is sold in blocks of 6 or 12 V, but `series` counts its 2 V cells."""

from bms_service.errors import SampleError

_USUAL_CELLS = (6, 12, 18, 24)
_WORKING_V = (1.75, 2.6)
_NO_CELL_UNDER_V, _NO_CELL_OVER_V = 1.4, 3.0
_USUAL_CELL_V = 2.1


def check_series(total_v: float, series: int) -> bool:
    """Whether the voltage bears `series` out. Raises `SampleError` if it is plainly that of another count."""
    low_v, high_v = _WORKING_V
    cell_v = total_v / series
    cells = next((cells for cells in _USUAL_CELLS if low_v <= total_v / cells <= high_v), None)
    if _NO_CELL_OVER_V < cell_v < 100 * high_v or (cells and cell_v < _NO_CELL_UNDER_V):
        raise SampleError(
            "cell_count",
            f"{total_v:.1f} V is not the voltage of {series} lead-acid cell{'s' * (series > 1)}. "
            "series counts 2 V cells, 6 for each 12 V: "
            f"set series = {cells or round(total_v / _USUAL_CELL_V)}, and give only the total voltage",
        )
    return low_v <= cell_v <= high_v
