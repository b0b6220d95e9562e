"""What the learner remembers: means over a short while, of which the older are ever more thinly kept."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bms_service.cells.curves import Flags, Floats
from bms_service.filters.compiled import Records
from bms_service.filters.motion import FAINT_C

MOST_FRAMES = 2000
LONGEST_MEMORY_H = 365 * 24.0
_DROPPED_AT_ONCE = 100
_ALWAYS_KEPT = 500
_SOC_BINS, _LOOKS_OF_A_KIND = 20, 10.0
_LEAST_MOVED_SOC, _FULL_SOC = 0.12, 0.985
_DIFFERENCE_UNIT_V, _UNHEARD = 1e-4, np.iinfo(np.int16).min

ODOMETER_FIELDS = (
    "hours",  # gaps included
    "reading_h",  # while the sensor read anything but zero
    "zero_h",
    "count",  # as the sensor has it, in rated capacities
    "charged",
    "moved",
    "counting_var",
    "gaps",
    "stray_var",  # of the charge that moved in the gaps, if the pack was used in them all
)
"""Running totals. Two frames' differences join them, so a frame between can simply be dropped."""

SIGNAL_FIELDS = (
    "fast_v",  # the plain model's drop across its series resistance and quick branches
    "slow_v",
    "fast_saturating_v",
    "slow_saturating_v",
    "lingering",  # the saturated current, delayed for longer than any branch delays it
    "lag_soc",
    "hysteresis",
    "slow_hysteresis",
    "unsettled",  # 1 while those two are unknown
    "rate_c",
    "load_v",  # the size of the whole drop
    "temperature_c",
    "filter_soc",
)

FRAME = np.dtype(
    [(name, "f8") for name in ODOMETER_FIELDS]
    + [(name, "f4") for name in (*SIGNAL_FIELDS, "voltage_v", "floor_v", "looks", "soc", "was_used")]
)
"""`voltage_v` is the typical cell's. The last two are the latest solve's, and NaN before it.

`floor_v` is 0 unless a moderate load took every cell past the bottom knee: then the most they could rest at.
"""


def typical(values: Floats) -> float:
    """The mean of the middle half: steadier than the median, and deaf to a few odd cells."""
    known = np.sort(values[~np.isnan(values)])
    trim = (len(known) + 1) // 4
    return float(known[trim : len(known) - trim].mean())


def of_last_day(rows: Records) -> Flags:
    return np.asarray(rows["hours"] > rows["hours"][-1] - 24)


def soc_so_far(rows: Records) -> Floats:
    """The last solve's, and the filters' in the frames since."""
    return np.asarray(np.where(np.isnan(rows["soc"]), rows["filter_soc"], rows["soc"]))


def _kinds_of(rows: Records) -> NDArray[np.intp]:
    """A number for each stretch of SOC in each direction."""
    soc = soc_so_far(rows)
    return np.asarray(2 * np.clip(soc * _SOC_BINS, 0, _SOC_BINS).astype(np.intp) + (rows["rate_c"] > 0))


@dataclass(frozen=True)
class Frames:
    """Never altered, so that another thread may read it."""

    rows: Records
    differences: NDArray[np.int16]
    """Each cell's voltage less the typical cell's, a row for each frame."""

    @classmethod
    def of(cls, rows: Records, voltages_v: Floats) -> Self:
        units = np.clip((voltages_v - rows["voltage_v"][:, None]) / _DIFFERENCE_UNIT_V, -32_000, 32_000)
        return cls(rows, np.nan_to_num(units.round(), nan=_UNHEARD).astype(np.int16))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, kept: Any) -> Self:
        return type(self)(self.rows[kept], self.differences[kept])

    @property
    def solved(self) -> int:
        """How many, from the first, have been through a solve."""
        return int(np.count_nonzero(~np.isnan(self.rows["soc"])))

    @property
    def show_use(self) -> bool:
        """A battery that has only stood fits anywhere on a flat curve, and a solve would pick one place.

        One that has only gone one way cannot tell its sensor's offset from its capacity or its curve.
        The other way may have been in a gap, as where a vehicle is switched off to charge.
        Once it has been full, which places it, the lightest load counts too.
        """
        moved, rate_c = np.diff(self.rows["moved"]), self.rows["rate_c"][1:]
        unseen = np.diff(self.rows["filter_soc"]) * (np.diff(self.rows["gaps"]) > 0.5)
        least_c = 0.0 if (self.rows["filter_soc"] > _FULL_SOC).any() else FAINT_C
        seen = [moved @ (way * rate_c > least_c) for way in (1, -1)]
        whole = [seen[0] + unseen.clip(min=0).sum(), seen[1] - unseen.clip(max=0).sum()]
        return bool(min(whole) > _LEAST_MOVED_SOC and sum(seen) > 2 * _LEAST_MOVED_SOC)

    @property
    def repeats(self) -> float:
        """How many times over the usual frame's place on the curve, and direction, have been seen."""
        looks = np.bincount(_kinds_of(self.rows), self.rows["looks"])
        return max(float(np.average(looks, weights=looks)) / _LOOKS_OF_A_KIND, 1.0)

    @property
    def span_both_ends(self) -> bool:
        """Then the count alone tells the capacity."""
        return bool(self.rows["floor_v"].any() and (self.rows["filter_soc"] > _FULL_SOC).any())

    def differences_v(self, cells: slice) -> Floats:
        units = self.differences[:, cells]
        return np.where(units == _UNHEARD, np.nan, units * _DIFFERENCE_UNIT_V)

    def highest_difference_v(self) -> Floats:
        return np.asarray(self.differences.max(axis=1) * _DIFFERENCE_UNIT_V)

    def solved_as(self, soc: Floats, was_used: Floats) -> Self:
        rows = self.rows.copy()
        rows["soc"], rows["was_used"][1:] = soc, was_used
        return type(self)(rows, self.differences)

    def without_cell_before(self, cell: int, first: int) -> Self:
        differences = self.differences.copy()
        differences[:first, cell] = _UNHEARD
        return type(self)(self.rows, differences)

    def joined(self, *later: Self) -> Self:
        parts = (self, *later)
        rows = np.frombuffer(b"".join(part.rows.tobytes() for part in parts), FRAME)
        return type(self)(rows, np.concatenate([part.differences for part in parts]))

    def thinned(self) -> Self:
        """Within the bounds. What goes first is old, and from where the battery often is."""
        rows = self.rows
        age_h = rows["hours"][-1] - rows["hours"]
        kept = age_h < LONGEST_MEMORY_H
        if kept.sum() > MOST_FRAMES:
            kind = _kinds_of(rows)
            luck = (rows["hours"] * 7919.123) % 1  # a frame's own for good, so that the thinning is even
            spare = age_h * np.bincount(kind)[kind] * luck * kept
            spare[-_ALWAYS_KEPT:] = 0
            kept[np.argsort(-spare)[: kept.sum() - MOST_FRAMES + _DROPPED_AT_ONCE]] = False
        return self if kept.all() else self[kept]
