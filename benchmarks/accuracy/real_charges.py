"""Time to full on real packs, at each ten points of every charge that got there within half a day."""

import os
from pathlib import Path

import numpy as np

from benchmarks.accuracy.time_shares import LEARNING_S, as_shares, figures, usual_s
from bms_service import Pack
from bms_service.lab.logs import read_log
from bms_service.lab.output import text_table
from bms_service.prediction.filling import FULL_SOC

_PACKS = {  # both as a shunt sees them
    "House battery, on a charger": ("lfp-house-8s-560ah-jbd", 8, 560),
    "Rack pack, on panels": ("lfp-pylontech-15s-50ah-may-sign-inferred", 15, 50),
}
_ASKED_AT_SOC = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_LONGEST_S = 43_200


def _scored(datasets: Path, name: str, series: int, rated_ah: float) -> dict[str, str]:
    log = read_log(datasets / f"field/{name}.csv")
    time_s, soc, shares = log.time_s - log.time_s[0], log.reference_soc, []
    pack = Pack("lfp", series=series, capacity_ah=rated_ah)
    for row, total_v in enumerate(log.cell_voltages_v.sum(axis=1)):
        estimate = pack.step(time_s[row], log.current_a[row], None, [log.temperature_c[row]], total_v)
        if time_s[row] < LEARNING_S or not any(soc[row - 1] < mark <= soc[row] for mark in _ASKED_AT_SOC):
            continue
        if 0 < (left_s := time_s[row + np.argmax(soc[row:] >= FULL_SOC)] - time_s[row]) < _LONGEST_S:
            forecast = pack.forecast()
            by_usual_s = usual_s(log, row, rated_ah * (FULL_SOC - estimate.soc_pct / 100))
            times_s = forecast.full_s, by_usual_s, forecast.full_low_s, forecast.full_high_s
            shares.append(as_shares(times_s, left_s))
    return figures(shares)


def table(datasets: Path) -> str:
    rows = [{"Pack": label, **_scored(datasets, *pack)} for label, pack in _PACKS.items()]
    return text_table(list(rows[0]), [list(row.values()) for row in rows], 1)


if __name__ == "__main__":
    print(table(Path(os.environ["BMS_DATASETS"])))
