"""The current that a charge is expected to be offered."""

from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.rhythm import DAY_S
from bms_service.prediction.load.spell import IDLE_C

LEAST_CHARGE_C = 2 * IDLE_C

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
