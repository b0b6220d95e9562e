"""What panels will give until sunset, from the last minutes and the last days."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.history import MEAN, Tier
from bms_service.prediction.load.rhythm import DAY_S
from bms_service.prediction.load.spell import IDLE_C
from bms_service.prediction.load.supply import Supply

_SUN_DOUBT = 0.4
_DAYS_SEARCHED, _DAYS_OF_SUN = 3, 7
_SKY_LASTS_S = 900.0
_LOWEST_SUN, _TELLING_SUN = 0.1, 0.55  # of its height at noon


def supply_of_sun(rate_c: float, past_c: Floats, coarse: Tier) -> Supply | None:
    """`past_c` runs backwards by minutes. None unless the last days had daylight at this hour."""
    if (daylight := _daylight_s(coarse)) is None:
        return None
    since_s, until_s = daylight

    def height(times_s: Floats) -> Floats:
        return np.asarray(np.sin(np.pi * np.clip((times_s + since_s) / (since_s + until_s), 0.0, 1.0)))

    ages_s = np.arange(0, 60 * len(past_c), 60, dtype=np.float64)
    weights = np.exp(-ages_s / _SKY_LASTS_S)
    lately_height = max(float(np.average(height(-ages_s), weights=weights)), _LOWEST_SUN)
    todays_c = float(np.average(past_c.clip(0.0), weights=weights)) / lately_height

    day, hour = round(DAY_S / coarse.step_s), round(3600 / coarse.step_s)
    rates_c = np.nan_to_num(coarse.steps[:, MEAN]).clip(0.0)
    days_c = rates_c[-day * min(len(rates_c) // day, _DAYS_OF_SUN) :]
    best_hours_c = np.convolve(days_c, np.full(hour, 1 / hour), "same").reshape(-1, day).max(axis=1)

    times_s = np.linspace(0.0, until_s, 32)
    # The lower the sun, the less the last minutes say of its strength later on.
    usual_share = (1 - np.exp(-times_s / 3600)) / (1 + (lately_height / _TELLING_SUN) ** 2)
    noon_c = todays_c + usual_share * (np.median(best_hours_c) - todays_c)
    return Supply(times_s, np.minimum(noon_c * height(times_s), max(rates_c.max(), rate_c)), _SUN_DOUBT)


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
