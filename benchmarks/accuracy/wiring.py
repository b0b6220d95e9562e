"""Homes whose sensor does not tell the whole story: a battery that joins or leaves, and wires past it."""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.measured_curves import measured_curve
from benchmarks.accuracy.service import held_pct
from bms_service import Pack
from bms_service.lab.output import text_table
from simulators.homes import Home, live

_HOME, _DAYS, _CHANGE_DAY = Home(sun_c_rate=0.2, series=2, step_s=300), 26, 12
_CURVES = {"eve-lf280": "lfp", "lfp-25ah-lu": "lfp", "lfp-95ah-burba": "lfp", "lg-m50": "nmc"}
_WEATHER = np.random.default_rng(0).random(_DAYS + 1)


def _panels_a(day: float) -> float:
    return 5 * _WEATHER[int(day)] * max(-math.cos(2 * math.pi * day), 0.0)


def _heater_a(day: float) -> float:
    return -5.0 * (_WEATHER[int(day)] < 0.5) * (day % 1 > 0.75)


_TROUBLES: dict[str, tuple[str, Callable[[float, float], float]]] = {
    "One of two batteries leaves": ("capacity_changed", lambda day, a: a * (0.5 if day > _CHANGE_DAY else 1)),
    "A second one joins": ("capacity_changed", lambda day, a: a * (2 if day > _CHANGE_DAY else 1)),
    "Panels of 0.025 C are wired past the sensor": ("uncounted_current", lambda day, a: a - _panels_a(day)),
    "So is a load of 0.025 C, on half the evenings": ("uncounted_current", lambda day, a: a - _heater_a(day)),
}
"""The finding that names each, and what the sensor reads on a day, for a current."""


def _run(trouble: str, home: Home) -> tuple[float, float, float, bool]:
    (kind, read_a), rows = _TROUBLES[trouble], []
    pack = Pack(home.chemistry, series=home.series, capacity_ah=home.capacity_ah)
    for each in (moment.reading for moment in live(home, _DAYS)):
        day = each.time_s / 86_400
        estimate = pack.step(
            each.time_s, read_a(day, each.current_a), each.cell_voltages_v, each.temperatures_c
        )
        if day > _CHANGE_DAY:
            rows.append((each.truth.soc_pct, estimate.soc_pct, estimate.soc_low_pct, estimate.soc_high_pct))
    truth, soc, low, high = np.transpose(rows)
    is_named = any(finding["kind"] == kind for finding in estimate.findings)
    return np.sqrt(np.mean((soc - truth) ** 2)), abs(soc - truth).max(), held_pct(truth, low, high), is_named


def table(datasets: Path) -> str:
    homes = [
        replace(_HOME, chemistry=chemistry, curve=measured_curve(datasets, name), seed=400 + index)
        for index, (name, chemistry) in enumerate(2 * list(_CURVES.items()))
    ]
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for trouble in _TROUBLES:
            rmse, worst, held, named = np.transpose(list(pool.map(_run, [trouble] * len(homes), homes)))
            figures = f"{rmse.mean():.1f}", f"{worst.max():.0f}", f"{held.mean():.0f} %"
            rows.append([trouble, *figures, f"{named.sum():.0f} of {len(homes)}"])
    return text_table(["Trouble", "RMSE", "Worst error", "Interval holds", "Named by the end"], rows)
