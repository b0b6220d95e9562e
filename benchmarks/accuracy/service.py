"""Weeks and years of service on a generic cell, beside a counter that resets at full."""

import json
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks.accuracy.measured_curves import measured_curve
from bms_service import Pack
from bms_service.lab.output import text_table
from simulators.homes import Home, live
from simulators.pack import Sensors

FIELD_LOGS = {
    "lfp-house-8s-560ah-jbd": "House battery, LFP 560 Ah",
    "lfp-pylontech-15s-50ah-may-sign-inferred": "Pylontech rack pack, LFP 50 Ah",
    "lfp-bus-156s-645ah": "Bus, LFP 645 Ah",
    "lfp-bench-4s-90ah-jbd": "Unbalanced bench pack, LFP 90 Ah",
    "nmc-bench-8s-14ah-b6": "Bench pack, NMC 14 Ah",
    "lmo-leaf-96s-54ah": "Nissan Leaf, LMO run as `nmc`",
}
_READS_LOW = Sensors(current_offset_a=-0.3, dead_band_a=0.4, current_noise_c_rate=0.0003)
HOMES = {
    "Summer, full most days": (Home(seed=101), 40),
    "From autumn into a winter with no full charge": (Home(seed=102, first_day=80, sensors=_READS_LOW), 90),
    "A tenth of the capacity gone": (Home(seed=103, true_share=0.9, sun_c_rate=0.18), 40),
    "A boat, laid up 10 days in 15 with a drain that reads as zero": (
        Home(seed=105, used_and_idle_days=(5, 10), load_c_rate=0.015, sensors=Sensors(dead_band_a=0.3)),
        45,
    ),
    "NMC": (Home(seed=104, chemistry="nmc", true_share=0.93, sun_c_rate=0.15), 40),
}
MAKES = {
    "Large LFP cells": ("lfp", ("eve-lf280", "lfp-95ah-burba", "lfp-25ah-lu", "lfp-27ah-lu")),
    "Small LFP cells": ("lfp", ("lithiumwerks-apr18650m1b", "lfp-1.2ah-shi")),
    "NMC and NCA": ("nmc", ("dmegc-inr18650", "lg-m50", "samsung-inr2170040t", "panasonic-ncr18650bd")),
    "LCO, run as `nmc`": ("nmc", ("geb-8773160k", "turnigy-graphene-5ah")),
}
_OFTEN_FULL = Home(sun_c_rate=0.2, step_s=300)
_NEVER_FULL = replace(_OFTEN_FULL, lowest_soc_pct=25, highest_soc_pct=85)
USES = {
    "Often full": _OFTEN_FULL,
    "The same, 15 % worn": replace(_OFTEN_FULL, true_share=0.85),
    "Between 25 and 85 %": _NEVER_FULL,
    "That, 15 % worn": replace(_NEVER_FULL, true_share=0.85),
}
_AT_RESERVE = replace(_OFTEN_FULL, sun_c_rate=0.1, first_day=170, lowest_soc_pct=40)
_DAY_S, _YEAR_S = 86_400, 365 * 86_400
_SIMULATED_SLACK = 0.25
_HEADINGS = ["RMSE", "Counter's", "Interval holds", "Its width"]


def _counted(steps_pct: np.ndarray, is_full: np.ndarray) -> np.ndarray:
    socs, soc = [], 50.0
    for step, full in zip(steps_pct.tolist(), is_full.tolist(), strict=True):
        soc = 100.0 if full else min(max(soc + step, 0.0), 100.0)
        socs.append(soc)
    return np.array(socs)


def _followed(pack: Pack, samples: Iterable[tuple]) -> np.ndarray:
    names = ("soc_pct", "soc_low_pct", "soc_high_pct", "capacity_ah", "soh_pct")
    return np.array(
        [[getattr(each, name) for name in names] for each in (pack.step(*row) for row in samples)]
    )


def held_pct(truth: np.ndarray, low: np.ndarray, high: np.ndarray, slack: float = _SIMULATED_SLACK) -> float:
    return 100 * float(np.mean((low - slack <= truth) & (truth <= high + slack)))


def _figures(ours: np.ndarray, counter: np.ndarray, truth: np.ndarray, slack: float) -> list[str]:
    soc, low, high = ours.T[:3]
    errors = [f"{np.sqrt(np.mean((each - truth) ** 2)):.1f}" for each in (soc, counter)]
    return [*errors, f"{held_pct(truth, low, high, slack):.0f} %", f"{np.mean(high - low):.1f}"]


def _real_pack(path: Path, as_a_shunt: bool) -> list[str]:
    log, facts = (
        np.genfromtxt(path, delimiter=",", names=True),
        json.loads(path.with_suffix(".json").read_text()),
    )
    rated_ah, time_s, current_a = (
        facts.get("rated_ah", facts["capacity_ah"]),
        log["test_time_second"],
        log["current_ampere"],
    )
    cells = [name for name in log.dtype.names if name.startswith("cell_") and not as_a_shunt]
    has_probe = "surface_temperature_celsius" in log.dtype.names
    samples = (
        (
            row[0],
            row[1],
            row[cells].tolist() if cells else None,
            row["surface_temperature_celsius"] if has_probe else None,
            row[2],
        )
        for row in log
    )
    ours = _followed(Pack(facts["chemistry"], series=facts["series"], capacity_ah=rated_ah), samples)
    truth, steps_s = 100 * log["reference_soc"], np.diff(time_s, prepend=time_s[0])
    counter = _counted(np.where(steps_s < 150, steps_s, 0) * current_a / 36 / rated_ah, truth > 99.9)
    scored = np.isfinite(truth) & (time_s - time_s[0] > min(2 * _DAY_S, 0.1 * np.ptp(time_s)))
    return [f"{np.ptp(time_s) / _DAY_S:.2g}", *_figures(ours[scored], counter[scored], truth[scored], 2.0)]


def real_packs(datasets: Path) -> str:
    rows = []
    for name, label in FIELD_LOGS.items():
        rows.append([label, *_real_pack(datasets / f"field/{name}.csv", False)])
        if "house" in name:
            rows.append(["The same, as a shunt sees it", *_real_pack(datasets / f"field/{name}.csv", True)])
    return text_table(["Pack", "Days", *_HEADINGS], rows)


def _lived(home: Home, days: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Our estimates; the counter's; and time, true SOC, usable capacity and health."""
    facts = []

    def samples() -> Iterable[tuple]:
        for moment in live(home, days):
            each = moment.reading
            health_pct = 100 * moment.least_ah / home.capacity_ah
            facts.append(
                (
                    each.time_s,
                    each.truth.soc_pct,
                    moment.usable_ah,
                    health_pct,
                    each.current_a,
                    moment.is_full,
                )
            )
            yield each.time_s, each.current_a, each.cell_voltages_v, each.temperatures_c

    ours = _followed(Pack(home.chemistry, series=home.series, capacity_ah=home.capacity_ah), samples())
    truth = np.array(facts)
    return ours, _counted(truth[:, 4] * home.step_s / 36 / home.capacity_ah, truth[:, 5] > 0), truth


def homes() -> str:
    rows = []
    for label, (home, days) in HOMES.items():
        ours, counter, truth = _lived(home, days)
        late = truth[:, 0] > 10 * _DAY_S
        capacity = f"{100 * (ours[-1, 3] / truth[-1, 2] - 1):+.1f} %"
        figures = _figures(ours[late], counter[late], truth[late, 1], _SIMULATED_SLACK)
        rows.append([label, str(days), *figures, capacity])
    return text_table(["Home", "Days", *_HEADINGS, "Capacity's error"], rows)


def _in_25_days(home: Home) -> tuple[float, float, float]:
    """RMSE from the tenth day, how often the interval held from the start, and its width."""
    ours, _, truth = _lived(home, 25)
    (soc, low, high), true_pct, late = ours.T[:3], truth[:, 1], truth[:, 0] > 10 * _DAY_S
    rmse = np.sqrt(np.mean((soc - true_pct)[late] ** 2))
    return rmse, held_pct(true_pct, low, high), np.mean((high - low)[late])


def homes_on_curves(
    datasets: Path, chemistry: str, names: tuple[str, ...], first_seed: int, uses: dict[str, Home] = USES
) -> list[Home]:
    """Each use in turn, on each curve."""
    return [
        replace(use, chemistry=chemistry, curve=measured_curve(datasets, name), seed=first_seed + index)
        for use in uses.values()
        for index, name in enumerate(names)
    ]


def other_makes(datasets: Path) -> str:
    rows, uses = [], USES | {"A winter at 40 %": _AT_RESERVE}
    with ProcessPoolExecutor(2) as pool:
        for label, (chemistry, names) in MAKES.items():
            homes = homes_on_curves(datasets, chemistry, names, first_seed=200, uses=uses)
            means = np.reshape(list(pool.map(_in_25_days, homes)), (len(uses), len(names), 3)).mean(axis=1)
            figures = [f"{rmse:.1f} / {held:.0f} / {width:.1f}" for rmse, held, width in means]
            rows.append([f"{label} ({len(names)})", *figures])
    return text_table(["Curves", *uses], rows)


def _years(label: str, home: Home) -> list[list[str]]:
    ours, counter, truth = _lived(home, 3 * 365)
    rows = []
    for year in range(3):
        within = (truth[:, 0] > max(year * _YEAR_S, 10 * _DAY_S)) & (truth[:, 0] <= (year + 1) * _YEAR_S)
        health, true_health = ours[within, 4], truth[within, 3]
        figures = _figures(ours[within], counter[within], truth[within, 1], _SIMULATED_SLACK)
        ends = f"{health[-1]:.1f} ({true_health[-1]:.1f})"
        rows.append([f"{label}, year {year + 1}", *figures, ends, f"{abs(health - true_health).max():.1f}"])
    return rows


def three_years(datasets: Path) -> str:
    home = Home(seed=105, loss_a_year=0.05, step_s=300)
    makes = {"A large cell's": "lfp-27ah-lu", "A small cell's": "lithiumwerks-apr18650m1b"}
    homes = {label: replace(home, curve=measured_curve(datasets, name)) for label, name in makes.items()}
    homes["The simulator's"] = home
    with ProcessPoolExecutor(2) as pool:
        rows = list(chain(*pool.map(_years, homes, homes.values())))
    return text_table(["Curve", *_HEADINGS, "Health at its end (true)", "Health's worst error"], rows)
