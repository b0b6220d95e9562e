"""Forecasts on a real log, as shares of the time that was truly left."""

from collections.abc import Sequence

import numpy as np

from bms_service.lab.logs.log import Log

LEARNING_S = 2 * 86_400
_RECENT_S = 300


def usual_s(log: Log, row: int, to_go_ah: float) -> float:
    """The usual method: the charge to go, over the last five minutes' current."""
    first = np.searchsorted(log.time_s, log.time_s[row] - _RECENT_S)
    return 3600 * to_go_ah / log.current_a[first : row + 1].mean()


def as_shares(times_s: Sequence[float | None], left_s: float) -> list[float]:
    return [np.inf if time_s is None else time_s / left_s for time_s in times_s]


def figures(shares: Sequence[Sequence[float]]) -> dict[str, str]:
    """Each row begins with our median, the usual method's, and the two ends of our interval."""
    ours, usual, low, high, *_ = np.transpose(shares)
    percents = {
        "Median error": np.median(abs(ours - 1)),
        "The usual method's": np.median(abs(usual - 1)),
        "Interval holds": np.mean((low <= 1) & (high >= 1)),
    }
    return {"Forecasts": f"{len(shares)}", **{name: f"{100 * each:.0f} %" for name, each in percents.items()}}
