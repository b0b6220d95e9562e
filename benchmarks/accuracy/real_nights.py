"""Time to a reserve on a real house battery, on each night that reached it."""

import os
from pathlib import Path

import numpy as np

from benchmarks.accuracy.time_shares import LEARNING_S, as_shares, figures, usual_s
from bms_service import Pack
from bms_service.lab.logs import read_log
from bms_service.lab.output import text_table

_RATED_AH, _RESERVE_SOC, _FULL_SOC = 560, 0.3, 0.995
_ASKED_AT_SOC = (0.85, 0.7, 0.5)


def _ends(time_s: np.ndarray, soc: np.ndarray) -> dict[int, float]:
    """For each row at which a forecast is asked for, the time that was truly left."""
    left_s = {}
    for mark in _ASKED_AT_SOC:
        for row in 1 + np.flatnonzero((soc[:-1] >= mark) & (soc[1:] < mark)):
            (beyond,) = np.nonzero((soc[row:] < _RESERVE_SOC) | (soc[row:] > _FULL_SOC))
            if time_s[row] > LEARNING_S and len(beyond) and soc[row + beyond[0]] < _RESERVE_SOC:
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
            by_usual_s = usual_s(log, row, _RATED_AH * (_RESERVE_SOC - estimate.soc_pct / 100))
            times_s = forecast.eod_median_s, by_usual_s, forecast.eod_low_s, forecast.eod_high_s
            shares.append(as_shares((*times_s, forecast.eod_jitp5_s), left_s[row]))
    just_in_time = np.array(shares)[:, -1]
    scored = figures(shares) | {
        "`eod_jitp5_s` is in time": f"{100 * np.mean(just_in_time <= 1):.0f} %",
        "Its median share of the time": f"{100 * np.median(just_in_time):.1f} %",
    }
    return text_table(list(scored), [list(scored.values())], 0)


if __name__ == "__main__":
    print(table(Path(os.environ["BMS_DATASETS"])))
