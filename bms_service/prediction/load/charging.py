"""What is expected of a charge that is under way: a charger holds its current, and panels follow the sun."""

import numpy as np

from bms_service.prediction.load.charger import supply_of_charger
from bms_service.prediction.load.history import MEAN, Tier
from bms_service.prediction.load.sun import supply_of_sun
from bms_service.prediction.load.supply import LEAST_CHARGE_C, Supply

_LATELY_S, _LOOKS_BACK_S = 180.0, 8 * 3600.0
_UNKNOWN_DOUBT = 0.6


def expect_supply(tiers: list[Tier], sample_s: float) -> Supply | None:
    """None unless the battery has been charging for the last few minutes."""
    _, fine, minutes, coarse = tiers
    lately = fine.latest(_LATELY_S).steps[:, MEAN]
    if len(lately) * fine.step_s < _LATELY_S or not min(lately.mean(), np.median(lately)) > LEAST_CHARGE_C:
        return None
    rate_c = float(lately.mean())
    past_c = np.nan_to_num(minutes.latest(_LOOKS_BACK_S).steps[::-1, MEAN])
    return (
        supply_of_charger(rate_c, past_c, sample_s)
        or supply_of_sun(rate_c, past_c, coarse)
        or Supply.steady(rate_c, _UNKNOWN_DOUBT)
    )
