"""Months in the service of a house with solar panels, quickly enough to be lived through many times."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simulators.ailments import Ailment
from simulators.cells import Array, Cells
from simulators.pack import Sensors, SimulatedPack
from simulators.reading import Reading
from simulators.runs import under_ceiling

_DAY_S, _YEAR_DAYS = 86_400, 365
_TAIL_C_RATE, _DRAIN_C_RATE = 0.02, 0.0005
_A_BOARDS = Sensors(current_offset_a=0.4, current_gain=1.01, dead_band_a=0.5, current_noise_c_rate=0.0003)


@dataclass(frozen=True, slots=True, kw_only=True)
class Home:
    chemistry: str = "lfp"
    curve: tuple[tuple[float, float], ...] = ()
    """SOC and resting voltage of another make. For LFP, the last three points are its top knee."""
    series: int = 4
    capacity_ah: float = 200.0
    true_share: float = 1.0
    """Of that capacity, at the start."""
    loss_a_year: float = 0.0
    sun_c_rate: float = 0.25
    """At noon on a clear day, in the mean of the year."""
    first_day: int = 0
    """After midsummer."""
    load_c_rate: float = 0.028
    lowest_soc_pct: float = 15.0
    """Here the house goes over to the grid."""
    highest_soc_pct: float = math.inf
    """Here the charger stops."""
    charge_v: float | None = None
    """For each cell, if not the chemistry's usual."""
    used_and_idle_days: tuple[int, int] = (1, 0)
    """In turn, as on a boat. While idle it has only a small drain."""
    sensors: Sensors = _A_BOARDS
    ailments: Sequence[Ailment] = ()
    balancing: bool = True
    step_s: int = 120
    seed: int = 0


@dataclass(frozen=True, slots=True)
class Moment:
    reading: Reading
    is_full: bool
    usable_ah: float
    least_ah: float


def _day_of_demand(home: Home, day: int, chance: np.random.Generator) -> Array:
    hours = np.arange(0, _DAY_S, home.step_s) / 3600
    season = 1 + 0.5 * math.cos(2 * math.pi * day / _YEAR_DAYS)
    clouds = np.interp(hours, np.arange(25), chance.uniform(0.4, 1, 25)) * chance.uniform(0.3, 1)
    sun = home.sun_c_rate * season * clouds * np.maximum(np.sin(np.pi * (hours - 7) / 11), 0)
    busy = np.interp(hours, np.arange(0, 24.5, 0.5), chance.exponential(1, 49) ** 1.5) * (hours > 6)
    demand: Array = home.capacity_ah * (
        sun * (abs(hours - 12.5) < 5.5) - home.load_c_rate * (0.5 + 0.5 * busy)
    )
    return demand


def _age(pack: SimulatedPack, new: Cells, kept: float, is_lfp: bool) -> None:
    """Lost lithium shortens only an LFP cell's upper plateau, so the rest of its curve is stretched."""
    chemistry = new.chemistry
    if is_lfp:
        *body, foot, knee, full = chemistry.ocv_soc
        moved = [min(soc / kept, foot - 0.005 * (len(body) - index)) for index, soc in enumerate(body)]
        chemistry = dataclasses.replace(chemistry, ocv_soc=(*moved, foot, knee, full))
    pack.cells = Cells(chemistry, new.capacity_ah * kept, new.resistance_ratio)


def live(home: Home, days: int) -> Iterator[Moment]:
    pack = SimulatedPack(
        home.chemistry,
        series=home.series,
        capacity_ah=home.capacity_ah,
        soc_pct=55,
        sensors=home.sensors,
        ailments=home.ailments,
        balancing=home.balancing,
        seed=home.seed,
    )
    new, chance, on_grid = pack.cells, np.random.default_rng(home.seed), False
    make = dataclasses.replace(new.chemistry, charge_v=home.charge_v or new.chemistry.charge_v)
    if home.curve:
        soc, ocv_v = zip(*home.curve, strict=True)
        make = dataclasses.replace(make, ocv_soc=soc, ocv_v=ocv_v)
    pack.chemistry, new = make, Cells(make, new.capacity_ah, new.resistance_ratio)
    for day in range(days):
        _age(pack, new, home.true_share - home.loss_a_year * day / _YEAR_DAYS, home.chemistry == "lfp")
        air_c = 17 + 7 * math.cos(2 * math.pi * (home.first_day + day) / _YEAR_DAYS)
        is_filled = False
        demand_a = _day_of_demand(home, home.first_day + day, chance)
        if day % sum(home.used_and_idle_days) >= home.used_and_idle_days[0]:
            demand_a[:] = -_DRAIN_C_RATE * home.capacity_ah
        for index, wanted_a in enumerate(demand_a.tolist()):
            pack.air_c = air_c - 2 * math.cos(2 * math.pi * index * home.step_s / _DAY_S)
            on_grid = pack.soc_pct < home.lowest_soc_pct + 5 * on_grid
            is_topped = pack.soc_pct > (97 if is_filled else home.highest_soc_pct)
            if (on_grid and wanted_a < 0) or (is_topped and wanted_a > 0):
                wanted_a = 0.0
            current_a, states = under_ceiling(pack, wanted_a, home.step_s)
            is_full = current_a < min(wanted_a, _TAIL_C_RATE * home.capacity_ah)
            is_filled |= is_full
            reading = pack.advance(states, current_a, home.step_s)
            sizes_ah = pack.cells.capacity_ah
            usable_ah = (states.soc * sizes_ah).min() + ((1 - states.soc) * sizes_ah).min()
            yield Moment(reading, is_full, float(usable_ah), float(sizes_ah.min()))
