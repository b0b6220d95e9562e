"""Checks a sample's numbers, and sets aside those that no cell can give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bms_service.bookkeeping.blocks import check_series, counts_acid_cells
from bms_service.bookkeeping.freshness import Freshness
from bms_service.bookkeeping.probes import Temperatures, believed_probes_c
from bms_service.cells.curves import Flags, Floats
from bms_service.cells.model import CellModel
from bms_service.errors import SampleError
from bms_service.filters.compiled import Direct, kernel

Voltages = Sequence[float | None] | Floats

_HIGHEST_C_RATE = 50


@dataclass(slots=True)
class Screened:
    """One sample. NaN stands for a missing voltage."""

    current_a: float
    possible_v: Floats
    """This sample's own, less those that are impossible."""
    measured_v: Floats
    """Each cell's latest, unless it is overdue. The next four are of these."""
    unusable: Flags | None
    """The missing and the impossible; None for none."""
    lowest_v: float
    highest_v: float
    total_v: float
    """NaN if any is unusable."""
    pack_v: float | None
    is_fresh: bool
    """Every cell was read for this sample."""
    is_average: bool
    """The source gave only the pack's voltage, which is shared out evenly."""
    probes_c: list[float]
    """The coldest first."""
    temperature_c: float | None
    """Their median, so that one hot or cold spot does not speak for all the cells' resistance."""
    faults: dict[str, int]


@kernel
def _extremes_and_total(voltages_v: Floats) -> tuple[float, float, float]:
    lowest_v, highest_v, total_v = math.inf, -math.inf, 0.0
    for voltage_v in voltages_v:
        total_v += voltage_v
        if not math.isnan(voltage_v):
            lowest_v, highest_v = min(lowest_v, voltage_v), max(highest_v, voltage_v)
    return lowest_v, highest_v, total_v


_EXTREMES_AND_TOTAL = Direct(_extremes_and_total)


class Screen:
    def __init__(self, model: CellModel, series: int, highest_limit_a: float) -> None:
        self._series = series
        self._freshness = Freshness(series)
        self._may_count_blocks = counts_acid_cells(model)
        self._lowest_v, self._highest_v = 0.5 * model.min_voltage_v, 1.2 * model.max_voltage_v
        self._highest_a = max(_HIGHEST_C_RATE * model.capacity_ah, 2 * highest_limit_a)

    def sample(
        self,
        time_s: float,
        current_a: float,
        voltages_v: Floats,
        temperatures_c: Temperatures,
        pack_v: float | None,
        has_no_cells: bool,
    ) -> Screened:
        """For a sample that is taken: `current` and `voltages` refuse the others."""
        faults: dict[str, int] = {}
        lowest_v, highest_v, total_v = _EXTREMES_AND_TOTAL.call(voltages_v)
        is_fresh = not (math.isnan(total_v) and np.isnan(voltages_v).any())
        measured_v = self._freshness.note(time_s, voltages_v, is_fresh)
        if not is_fresh:
            lowest_v, highest_v, total_v = _EXTREMES_AND_TOTAL.call(measured_v)
        unusable = None
        if math.isnan(total_v) or lowest_v < self._lowest_v or highest_v > self._highest_v:
            unusable, total_v = self._unusable(measured_v, faults), math.nan
            voltages_v = np.where(unusable, math.nan, voltages_v)
        is_average = has_no_cells and self._series > 1 and (pack_v is not None or not math.isnan(total_v))
        if pack_v is not None:
            pack_v = float(pack_v) if self._lowest_v <= pack_v / self._series <= self._highest_v else None
        probes_c = believed_probes_c(temperatures_c, faults)
        count = len(probes_c)
        return Screened(
            current_a,
            voltages_v,
            measured_v,
            unusable,
            lowest_v,
            highest_v,
            total_v,
            pack_v,
            is_fresh,
            is_average,
            probes_c,
            (probes_c[count // 2] + probes_c[(count - 1) // 2]) / 2 if count else None,
            faults,
        )

    def silence(self, is_average: bool) -> Screened:
        """A sample in which nothing was measured."""
        none_v, nan = np.full(self._series, math.nan), math.nan
        return Screened(nan, none_v, none_v, None, nan, nan, nan, None, False, is_average, [], None, {})

    def current(self, current_a: float) -> float:
        if not math.isfinite(current_a):
            raise SampleError("not_finite", f"the current is {current_a}")
        if abs(current_a) > self._highest_a:
            raise SampleError(
                "impossible_current",
                f"{current_a} A is past {self._highest_a:g} A; check its unit and capacity_ah",
            )
        return float(current_a)

    def voltages(self, cell_voltages_v: Voltages | None, voltage_v: float | None) -> Floats:
        if cell_voltages_v is None:
            voltages_v = np.full(
                self._series, math.nan if voltage_v is None else float(voltage_v) / self._series
            )
        else:
            voltages_v = np.array(cell_voltages_v, np.float64)
        if voltages_v.shape != (self._series,):
            raise SampleError(
                "cell_count", f"the sample has {voltages_v.size} cell voltages, and series is {self._series}"
            )
        # Once series is borne out, an odd voltage is the battery's, and the guard's.
        if self._may_count_blocks:
            self._may_count_blocks = not check_series(float(voltages_v.sum()), self._series)
        return voltages_v

    def _unusable(self, voltages_v: Floats, faults: dict[str, int]) -> Flags:
        impossible = (voltages_v < self._lowest_v) | (voltages_v > self._highest_v)
        for reason, cells in (("missing_voltage", np.isnan(voltages_v)), ("impossible_voltage", impossible)):
            if count := int(cells.sum()):
                faults[reason] = count
        return np.asarray(impossible | np.isnan(voltages_v))
