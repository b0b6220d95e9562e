"""Time to a reserve on a real house battery, on each night that reached it."""

import os
from pathlib import Path

import numpy as np

from bms_service import Pack
from bms_service.lab.logs import read_log
from bms_service.lab.output import text_table

_RATED_AH, _RESERVE_SOC, _FULL_SOC = 560, 0.3, 0.995
_ASKED_AT_SOC = (0.85, 0.7, 0.5)
_LEARNING_S, _RECENT_S = 2 * 86_400, 300


def _ends(time_s: np.ndarray, soc: np.ndarray) -> dict[int, float]:
    """For each row at which a forecast is asked for, the time that was truly left."""
    left_s = {}
    for mark in _ASKED_AT_SOC:
        for row in 1 + np.flatnonzero((soc[:-1] >= mark) & (soc[1:] < mark)):
            (beyond,) = np.nonzero((soc[row:] < _RESERVE_SOC) | (soc[row:] > _FULL_SOC))
            if time_s[row] > _LEARNING_S and len(beyond) and soc[row + beyond[0]] < _RESERVE_SOC:
                left_s[int(row)] = time_s[row + beyond[0]] - time_s[row]
    return left_s


def table(datasets: Path) -> str:
    log = read_log(datasets / "field/lfp-house-8s-560ah-jbd.csv")
    pack = Pack("lfp", series=8, capacity_ah=_RATED_AH, reserve_soc_pct=100 * _RESERVE_SOC)
    left_s, shares = _ends(log.time_s - log.time_s[0], log.reference_soc), []
    samples = zip(log.time_s, log.current_a, log.cell_voltages_v, log.temperature_c[:, None], strict=True)
    for row, sample in enumerate(samples):
        estimate = pack.step(*sample)
        if row in left_s:
            forecast = pack.forecast()
            recent_a = log.current_a[np.searchsorted(log.time_s, sample[0] - _RECENT_S) : row + 1].mean()
            usual_s = 3600 * _RATED_AH * (_RESERVE_SOC - estimate.soc_pct / 100) / recent_a
            times_s = (
                forecast.eod_median_s,
                usual_s,
                forecast.eod_low_s,
                forecast.eod_high_s,
                forecast.eod_jitp5_s,
            )
            shares.append([np.inf if time_s is None else time_s / left_s[row] for time_s in times_s])
    ours, usual, low, high, just_in_time = np.transpose(shares)
    figures = {
        "Forecasts": f"{len(shares)}",
        "Median error": f"{100 * np.median(abs(ours - 1)):.0f} %",
        "The usual method's": f"{100 * np.median(abs(usual - 1)):.0f} %",
        "Interval holds": f"{np.sum((low <= 1) & (high >= 1))}",
        "`eod_jitp5_s` is in time": f"{np.sum(just_in_time <= 1)}",
        "Its median share of the time": f"{100 * np.median(just_in_time):.1f} %",
    }
    return text_table(list(figures), [list(figures.values())], 0)


if __name__ == "__main__":
    print(table(Path(os.environ["BMS_DATASETS"])))
