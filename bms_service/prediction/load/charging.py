"""What is expected of a charge that is under way: a charger holds its current, and panels follow the sun."""

from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.history import MEAN, Tier
from bms_service.prediction.load.rhythm import DAY_S
from bms_service.prediction.load.spell import IDLE_C

_LEAST_CHARGE_C = 2 * IDLE_C
_LATELY_S, _LONGEST_RUN_S, _SURE_AFTER_S = 180.0, 7200.0, 1200.0
_STEADY = 0.04
_STEADY_DOUBT, _NEW_DOUBT, _SUN_DOUBT, _UNKNOWN_DOUBT = 0.05, 0.3, 0.4, 0.6
_DAYS_SEARCHED = 3
_LOWEST_SUN = 0.2  # of its height at noon; under it, the load's ups and downs hide the panels' strength
_AHEAD_S = 2 * DAY_S


class Supply(NamedTuple):
    """The C-rate on offer at each time from now. It ends with the last."""

    times_s: Floats
    rates_c: Floats
    doubt: float = 0.0
    """As a deviation in the logarithm of the rate."""

    @classmethod
    def steady(cls, rate_c: float, doubt: float = 0.0) -> "Supply":
        return cls(np.array([0.0, max(_AHEAD_S, 7200 / rate_c)]), np.full(2, rate_c), doubt)


def expect_supply(tiers: list[Tier]) -> Supply | None:
    """None unless the battery has been charging for the last few minutes."""
    _, fine, minutes, coarse = tiers
    lately = fine.latest(_LATELY_S).steps[:, MEAN]
    if len(lately) * fine.step_s < _LATELY_S or not min(lately.mean(), np.median(lately)) > _LEAST_CHARGE_C:
        return None
    rate_c = float(lately.mean())
    run = minutes.latest(_LONGEST_RUN_S).steps[::-1, MEAN]
    unbroken = run[: int(np.logical_and.accumulate(run > 0).sum())]
    if len(unbroken) and np.percentile(abs(unbroken - rate_c), 75) < _STEADY * rate_c:
        is_sure = len(unbroken) * minutes.step_s >= _SURE_AFTER_S
        return Supply.steady(rate_c, _STEADY_DOUBT if is_sure else _NEW_DOUBT)
    if (daylight := _daylight_s(coarse)) is None:
        return Supply.steady(rate_c, _UNKNOWN_DOUBT)

    since_s, until_s = daylight

    def height(times_s: Floats) -> Floats:
        return np.asarray(np.sin(np.pi * np.clip((times_s + since_s) / (since_s + until_s), 0.0, 1.0)))

    hour = np.nan_to_num(run[: round(3600 / minutes.step_s)], nan=rate_c).clip(0.0)
    hours_height = float(height(-minutes.step_s * np.arange(len(hour), dtype=np.float64)).mean())
    noon_c = float(hour.mean()) / max(hours_height, _LOWEST_SUN)
    times_s = np.linspace(0.0, until_s, 32)
    strongest_c = max(float(np.nanmax(coarse.steps[:, MEAN])), rate_c)
    return Supply(times_s, np.minimum(noon_c * height(times_s), strongest_c), _SUN_DOUBT)


def _daylight_s(tier: Tier) -> tuple[float, float] | None:
    """Since when and until when, on the last days, the battery was charged or kept full around this hour.

    A full battery hides how strong the sun is, but not when it sets. An empty one rests too, in the dark.
    """
    day = round(DAY_S / tier.step_s)
    count = min(len(tier.steps) // day, _DAYS_SEARCHED)
    if count == 0:
        return None
    rates_c = np.nan_to_num(tier.steps[-count * day :, MEAN], nan=-1)
    last_working = np.maximum.accumulate(np.arange(len(rates_c)) * (abs(rates_c) > IDLE_C))
    on_any_day = rates_c[last_working].reshape(count, day).max(axis=0) > IDLE_C
    around = (np.arange(day)[:, None] + np.arange(-3, 4)) % day  # a kettle is no sunset
    is_day = on_any_day[around].sum(axis=1) > 2
    if is_day.all() or not is_day[0]:
        return None
    return tier.step_s * int(is_day[::-1].argmin()), tier.step_s * int(is_day.argmin())
