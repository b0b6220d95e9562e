"""Tells what kind of test, or use, a log holds."""

from typing import Literal

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.lab.fit.runs import Run

Kind = Literal["slow cycle", "constant current", "pulse test", "daily use", "dynamic"]

_SLOW_C = 0.12
_DAILY_C = 0.5
_DAILY_HOURS = 18
_LONG_REST_S = 20
_LONG_LOAD_SOC = 0.3


def _median_by(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights + 1e-12, method="inverted_cdf"))


def _steady_share(rate_c: Floats, moved: Floats, load: Floats) -> float:
    """The share of the charge that flows at its own load's usual current."""
    edges = 1 + np.flatnonzero(np.diff(load))
    steady = 0.0
    for own_c, own_moved in zip(np.split(rate_c, edges), np.split(moved, edges), strict=True):
        usual_c = _median_by(own_c, own_moved)
        steady += own_moved[abs(own_c - usual_c) <= 0.1 * abs(usual_c)].sum()
    return float(steady / (moved.sum() + 1e-12))


def kind_of(runs: list[Run], capacity_ah: float) -> Kind:
    step_s = np.concatenate([run.step_s for run in runs])
    rate_c = np.concatenate([run.current_a for run in runs]) / capacity_ah
    moved, peak_c = abs(rate_c) * step_s / 3600, abs(rate_c).max()
    loaded = abs(rate_c) > 0.05 * peak_c
    changes = np.count_nonzero(abs(np.diff(rate_c)) > 0.1 * peak_c)
    rests_s = np.bincount(np.cumsum(loaded), step_s * ~loaded)
    # A load lasts until a long rest, or until the current turns round.
    turns = np.diff(np.sign(rate_c[loaded]), prepend=0) != 0
    load = np.cumsum(turns | (rests_s[: loaded.sum()] > _LONG_REST_S))
    is_steady = _steady_share(rate_c[loaded], moved[loaded], load) > 0.7 if loaded.any() else True

    if is_steady and np.average(abs(rate_c) > _SLOW_C, weights=moved + 1e-12) < 0.1 and changes < 20:
        return "slow cycle"
    by_load = np.bincount(load, moved[loaded])
    if is_steady and by_load[by_load > _LONG_LOAD_SOC].sum() > 0.8 * by_load.sum():
        return "constant current"
    is_mostly_rest = rests_s.sum() > 0.4 * step_s.sum()
    if is_steady and is_mostly_rest and changes <= 5 * np.count_nonzero(rests_s > _LONG_REST_S):
        return "pulse test"
    hours = (runs[-1].time_s[-1] - runs[0].time_s[0]) / 3600
    return "daily use" if hours > _DAILY_HOURS and _median_by(abs(rate_c), moved) < _DAILY_C else "dynamic"
