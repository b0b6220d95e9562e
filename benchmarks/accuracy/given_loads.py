"""The time left under a steady load, in homes that have been learnt and whose capacity is not their label."""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.accuracy.service import MAKES, homes_on_curves
from bms_service import Load, Pack
from bms_service.lab.output import text_table
from simulators.homes import Home, live

_LOAD_C, _DAYS, _FIRST_DAY, _ASKED_EVERY_S = 0.05, 14, 2, 7 * 3600


def _shares(home: Home) -> list[tuple[float, float, float]]:
    """The median, low and high forecast, over the time in which that load would take all that is left."""
    pack = Pack(home.chemistry, series=home.series, capacity_ah=home.capacity_ah)
    load_a, shares = _LOAD_C * home.capacity_ah, []
    for moment in live(home, _DAYS):
        each = moment.reading
        pack.step(each.time_s, each.current_a, each.cell_voltages_v, each.temperatures_c)
        if each.time_s > _FIRST_DAY * 86_400 and each.time_s % _ASKED_EVERY_S == 0:
            forecast = pack.forecast(Load(current_a=-load_a))
            left_s = 36 * each.truth.soc_pct * moment.usable_ah / load_a
            shares.append(np.divide((forecast.eod_median_s, forecast.eod_low_s, forecast.eod_high_s), left_s))
    return shares


def table(datasets: Path) -> str:
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for label, (chemistry, names) in MAKES.items():
            homes = homes_on_curves(datasets, chemistry, names, first_seed=500)
            median, low, high = np.concatenate(list(pool.map(_shares, homes))).T
            figures = np.median(abs(median - 1)), np.mean((low <= 1) & (high >= 1)), np.median(high - low)
            rows.append([label, *(f"{100 * each:.0f} %" for each in figures)])
    return text_table(["Curves", "Median error", "Interval holds", "Its width"], rows)


if __name__ == "__main__":
    print(table(Path(os.environ["BMS_DATASETS"])))
