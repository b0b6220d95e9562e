"""The slow faults that show when each cell is held against the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import CellModel
from bms_service.learning import differences as own
from bms_service.learning.study import Study

_OfCell = Literal["low_capacity", "high_resistance", "self_discharge"]
Kind = Literal[_OfCell, "imbalance", "capacity_changed", "uncounted_current", "current_offset"]
KINDS = get_args(Kind)

_DEVIATIONS = 3.0
_LOW_CAPACITY, _HIGH_RESISTANCE = 0.06, 0.45
_LEAK_A_MONTH, _BEHIND, _LEAK_DAYS = 0.02, 0.025, 21.0
IMBALANCE, _OFFSET_C, _RESIZED = 0.04, 0.002, 0.25
_GASSING_OFFSET_C = 0.01  # an old flooded bank's gas can pass for less
_COUNTING_NOISE = 20.0
_FEWEST_CELLS = 3  # of two, either could be the odd one
_MONTH_DAYS = 30.0


@dataclass(frozen=True)
class Ailment:
    kind: Kind
    cell: int | None
    strength: float
    """1 where the evidence just warrants a finding."""
    detail: str


def _against_the_rest(study: Study, weights: Floats) -> tuple[Floats, Floats]:
    """A sum of each cell's values less the median cell's, and the least that it can credibly be."""
    sums = study.cells.values @ weights
    excess = sums - np.median(sums)
    return excess, excess - _DEVIATIONS * np.sqrt(study.cells.covariances @ weights @ weights)


def _weights(*pairs: tuple[int | slice, float | Floats]) -> Floats:
    weights = np.zeros(own.COUNT)
    for place, weight in pairs:
        weights[place] = weight
    return weights


def _roughly(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _of_cells(study: Study) -> Iterator[Ailment]:
    shortfall, least_shortfall = _against_the_rest(study, _weights((own.SIZE, 1), (own.WEAR, 1)))
    excess, least_excess = _against_the_rest(study, _weights((own.RESISTANCE_NOW, 1)))
    behind, least_behind = _against_the_rest(study, -own.depth_weights(1.0))
    months_ago = study.days_ago / _MONTH_DAYS
    centred = months_ago - months_ago.mean()
    leak, least_leak = _against_the_rest(study, _weights((own.LEAD, centred / max(centred @ centred, 1e-9))))
    # A balancer drains a cell that is ahead, so only one that is behind already can be said to leak.
    leaking = np.minimum(least_leak / _LEAK_A_MONTH, least_behind / _BEHIND) * (
        study.days_ago[0] > _LEAK_DAYS
    )
    for index in range(len(shortfall)):
        cell = index + 1
        yield Ailment(
            "low_capacity",
            cell,
            least_shortfall[index] / _LOW_CAPACITY,
            f"Cell {cell} holds about {-100 * np.expm1(-shortfall[index]):.0f} % less than the others, "
            "and so limits the whole pack. Balancing cannot help; replace it if it gets worse.",
        )
        yield Ailment(
            "high_resistance",
            cell,
            least_excess[index] / _HIGH_RESISTANCE,
            f"Cell {cell} has about {100 * excess[index]:.0f} % more resistance than the others. Check "
            "that its links are clean and tight, and whether they get warm. A long cable does the same.",
        )
        yield Ailment(
            "self_discharge",
            cell,
            leaking[index],
            f"Cell {cell} loses about {100 * leak[index]:.0f} % a month more than the others, and is "
            f"{100 * behind[index]:.0f} points behind. Look for a stuck balancer or a load on it alone; "
            "failing that, replace it.",
        )


def imbalance(soc: Floats, charge_gain: Floats, rated_ah: float) -> Ailment:
    gives, takes = soc / charge_gain, (1 - soc) / charge_gain
    lost = float(1 / charge_gain.max() - gives.min() - takes.min())
    return Ailment(
        "imbalance",
        None,
        lost / IMBALANCE,
        f"Cell {takes.argmin() + 1} is full first and cell {gives.argmin() + 1} is empty first. Balancing "
        f"would win back about {_roughly(lost * rated_ah)} Ah. Hold the battery at "
        "its absorption voltage for some hours, so that the balancer can work.",
    )


def find_ailments(study: Study, model: CellModel) -> Iterator[Ailment]:
    """Every ailment that is looked for, however weak its evidence."""
    lesson, rated_ah = study.lesson, model.capacity_ah
    least_offset_c = _GASSING_OFFSET_C if model.file.gassing else _OFFSET_C
    if len(lesson.cell_soc) >= _FEWEST_CELLS:
        yield from _of_cells(study)
    yield imbalance(lesson.cell_soc, lesson.charge_gain, rated_ah)
    yield Ailment(
        "capacity_changed",
        None,
        abs(study.knowledge.resized) / _RESIZED,
        f"The battery has suddenly come to hold about {_roughly(study.condition.usable * rated_ah)} Ah, "
        "as if one in parallel had joined or left. If that was meant, set capacity_ah. "
        "If not, check each battery's fuse and switch.",
    )
    yield Ailment(
        "uncounted_current",
        None,
        lesson.counting_ratio / _COUNTING_NOISE,
        "The voltage shows charge coming or going that the current sensor misses, so SOC is less sure. "
        "Check that every charger and load is wired through the sensor, and that its zero does not wander.",
    )
    yield Ailment(
        "current_offset",
        None,
        (abs(lesson.offset_c) - _DEVIATIONS * lesson.offset_sd_c) / least_offset_c,
        f"The current sensor reads about {abs(lesson.offset_c) * rated_ah:.2g} A too "
        f"{'high' if lesson.offset_c > 0 else 'low'}. This estimate allows for it, but the board's own count "
        "drifts. Zero the sensor while no current flows.",
    )
