"""The forecast beside the usual method: the charge left over the mean current of the last five minutes."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.table import Row, markdown
from bms_service import Pack
from bms_service.lab.logs import read_log
from simulators.pack import SimulatedPack

FLOORS_V = {"inr18650-20r": 2.5, "panasonic-18650pf": 2.8, "a123-26650": 2.5}
_USUAL_WINDOW_S = 300.0
_USUAL_LONGEST = 10.0  # times the truth: the usual method says "never" when the mean current charges
_HOUSE_AH, _HOUSE_STEP_S, _HOUSE_DISCHARGES = 280.0, 30, 3
# C-rate, minutes, usual hour and its deviation, uses in a day: kettle, cooker, washer, pump and lights.
_APPLIANCES = (
    (0.15, 4, 9, 3, 4),
    (0.1, 25, 18.5, 1, 1.2),
    (0.04, 80, 13, 3, 0.5),
    (0.06, 2, 14, 5, 8),
    (0.006, 180, 19, 1.5, 4),
)
_HOUSE_FLOORS_V = {"nmc": 3.2, "lfp": 2.8}


def ratios(pack: Pack, samples: Sequence[tuple], ends_s: dict[int, float]) -> Iterator[list[float]]:
    """At each sample in `ends_s`: expected, low, high and usual time left, over the true one."""
    times_s, currents_a = np.array([sample[:2] for sample in samples]).T
    charges_as = np.cumsum(currents_a * np.diff(times_s, prepend=times_s[0]))
    for index, sample in enumerate(samples[: max(ends_s) + 1]):
        estimate = pack.step(*sample)
        if index in ends_s:
            forecast, left_s = pack.forecast(), ends_s[index] - estimate.time
            drawn_as = np.interp(estimate.time - _USUAL_WINDOW_S, times_s, charges_as) - charges_as[index]
            left_as = 36 * estimate.soc_pct * estimate.capacity_ah
            usual_s = left_as * _USUAL_WINDOW_S / drawn_as if drawn_as > 0 else None
            answers_s = (forecast.eod_s, forecast.eod_low_s, forecast.eod_high_s, usual_s)
            yield [_USUAL_LONGEST if s is None else min(s / left_s, _USUAL_LONGEST) for s in answers_s]


def real_run(path: Path, cell: str) -> Iterator[list[float]]:
    """From an unknown start, at a quarter, half and three quarters of a run that reaches its floor."""
    log, floor_v = read_log(path), FLOORS_V[cell]
    (under,) = np.nonzero(log.cell_voltages_v[:, 0] <= floor_v + 0.005)
    if len(under):
        start_s, end_s = log.time_s[0], log.time_s[under[0]]
        rows = np.searchsorted(log.time_s, start_s + (end_s - start_s) * np.array([0.25, 0.5, 0.75]))
        samples = list(
            zip(log.time_s, log.current_a, log.cell_voltages_v, log.temperature_c[:, None], strict=True)
        )
        yield from ratios(
            Pack(cell, min_cell_voltage_v=floor_v), samples, dict.fromkeys(rows.tolist(), end_s)
        )


def household(seed: int) -> Iterator[float]:
    """C-rates of a home with no panels. The forecast's settings were chosen on another."""
    chance = np.random.default_rng(seed)
    hours = np.arange(0, 24, _HOUSE_STEP_S / 3600)
    while True:
        drawn = 0.009 + 0.01 * ((hours + chance.random()) % 0.6 < 0.2)
        for c_rate, minutes, usual_hour, sd_hours, uses in _APPLIANCES:
            for start in chance.normal(usual_hour, sd_hours, chance.poisson(uses)):
                drawn += c_rate * ((hours - start) % 24 < minutes / 60)
        yield from -drawn


def house_run(chemistry: str, seed: int) -> Iterator[list[float]]:
    """A house with no panels, recharged whenever a cell meets its floor. Each discharge lasts two days."""
    battery = SimulatedPack(chemistry, series=4, capacity_ah=_HOUSE_AH, soc_pct=95, seed=seed)
    floor_v, load = _HOUSE_FLOORS_V[chemistry], household(seed)
    samples, ends_s, start, is_charging = [], {}, 0, False
    while len(ends_s) < 3 * _HOUSE_DISCHARGES:
        reading = battery.step(_HOUSE_AH * (0.25 if is_charging else next(load)), _HOUSE_STEP_S)
        samples.append((reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c))
        if is_charging and battery.soc_pct > 96:
            start, is_charging = len(samples), False
        elif not is_charging and min(reading.cell_voltages_v) <= floor_v:
            ends_s |= {start + quarter * (len(samples) - start) // 4: reading.time_s for quarter in (1, 2, 3)}
            is_charging = True
    return ratios(
        Pack(chemistry, series=4, capacity_ah=_HOUSE_AH, min_cell_voltage_v=floor_v), samples, ends_s
    )


def _row(what: str, runs: Iterator[Iterator[list[float]]]) -> Row:
    expected, low, high, usual = np.array(list(itertools.chain.from_iterable(runs))).T
    errors, usual_errors = 100 * abs(expected - 1), 100 * abs(usual - 1)
    measured = (
        f"mean {errors.mean():.1f} % (usual method {usual_errors.mean():.0f} %), "
        f"median {np.median(errors):.1f} % ({np.median(usual_errors):.0f} %); "
        f"the interval held {((low <= 1) & (high >= 1)).sum()} of {len(low)} ends"
    )
    return Row(what, measured, "half the usual method's", bool(errors.mean() < usual_errors.mean() / 2))


def measure() -> list[Row]:
    cells = Path(os.environ["BMS_DATASETS"]) / "cells"
    real = (real_run(path, cell) for cell in FLOORS_V for path in sorted((cells / cell).glob("test/*.csv")))
    return [
        _row("Error of the time left, real drive cycles", real),
        *(
            _row(
                f"Error of the time left, simulated {name} house",
                (house_run(name, seed) for seed in (11, 12, 13)),
            )
            for name in _HOUSE_FLOORS_V
        ),
    ]


if __name__ == "__main__":
    print(markdown(measure()))
