"""Chooses each rival's settings on logs from `fit/`: python -m benchmarks.accuracy.tune_rivals [NAME]...

Like the GSF, a rival gets one set for all cells and starts. The cost is the mean logarithm of RMSE, so that
no one case decides, plus a charge for an interval that holds the truth under 90 % of the time.
"""

import sys
from functools import cache

import numpy as np

from benchmarks.accuracy.starts import UNSCORED_S, Trial, cell_folder
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.filters.registry import filter_class
from bms_service.lab.logs import read_log

LOGS = [
    ("inr18650-20r", "us06-0c-from80"),
    ("panasonic-18650pf", "mixed1-25c"),
    ("a123-26650", "dynamic-45c"),
    ("a123-26650", "dynamic-25c"),
]
_MOST_ROWS = 15_000
_KALMAN = {
    "noise_scale": (1.0, 3.0, 10.0, 30.0, 100.0),
    "soc_walk_per_root_hour": (0.0, 0.003, 0.01, 0.03),
    "start_widening": (0.25, 0.5, 1.0, 2.0, 4.0),
}
CHOICES = {
    "ekf": _KALMAN,
    "lkf": {"operating_span": (0.05, 0.2, 0.6, 0.9), **_KALMAN},
    "ocv": {"smoothing_s": (3.0, 10.0, 30.0, 100.0), "widening": (0.5, 1.0, 2.0)},
    "particle": {
        "roughening": (0.1, 0.3, 0.6),
        "noise_scale": (4.0, 16.0, 64.0),
        "start_walk_per_root_hour": (0.1, 0.3, 1.0),
        "start_s": (60.0, 200.0, 600.0),
    },
}


@cache
def _trials() -> list[Trial]:
    trials = []
    for cell, name in LOGS:
        model, log = CellModel(load_cell(cell)), read_log(cell_folder(cell) / "fit" / f"{name}.csv")
        trials += [Trial.of(model, log[:_MOST_ROWS], start) for start in UNSCORED_S]
    return trials


@cache
def _cost(method: str, settings: tuple) -> float:
    scores = [trial.run(method, settings) for trial in _trials()]
    rmse_pct = float(np.exp(np.mean([np.log(score.rmse_pct) for score in scores])))
    coverage_pct = float(np.mean([score.coverage_pct for score in scores]))
    print(f"  {settings}: RMSE {rmse_pct:.2f}, coverage {coverage_pct:.0f} %", file=sys.stderr)
    return np.log(rmse_pct) + max(90 - coverage_pct, 0) / 50


def tune(method: str) -> tuple:
    """One setting at a time, from the present ones, until none improves."""
    best, before = filter_class(method).settings, None
    while best != before:
        before = best
        for name, values in CHOICES[method].items():
            best = min((best._replace(**{name: value}) for value in values), key=lambda s: _cost(method, s))
    return best


if __name__ == "__main__":
    for method in sys.argv[1:] or CHOICES:
        print(method, tune(method), flush=True)
