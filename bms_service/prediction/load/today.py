"""How today may differ from the last days, as when the weather keeps a heater running."""

import math
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.spell import IDLE_C

FADES_IN_S = 12 * 3600.0

_BLOCKS = 8  # in a day
_STANDING = 0.75  # the quantile of a block's currents, so that kettles and cookers do not count
_USUAL_PERSISTENCE, _ITS_WEIGHT_BLOCKS = 0.3, 4.0
_USUAL_SPREAD, _ITS_WEIGHT_DAYS = 0.25, 4.0
_LEAST_DOUBT = 0.1
_UNSEEN_DAYS = 6.0  # about what widens the days seen to a Student's t prediction of the next


class Today(NamedTuple):
    shifts: Floats
    """The C-rate that each past day needs at first to go on from today."""
    pace: float
    """The usual C-rate of discharge, over the hours that would use up what is left."""
    doubt: float
    """In the logarithm of that pace: how far today may be from the past day that stands for it."""


def expect_today(days: Floats, left_soc: float) -> Today:
    """The doubt is this home's own: how much its days have differed over the same hours."""
    count, length = days.shape
    drawn = -np.minimum(days, 0.0).cumsum(axis=1) * 24 / length
    last = min(int(np.searchsorted(drawn.mean(axis=0), left_soc)), length - 1)
    usual = max(float(drawn[:, last].mean()), 1e-6)
    squares = _ITS_WEIGHT_DAYS * _USUAL_SPREAD**2 + count * float(drawn[:, last].var()) / usual**2
    variance = squares / (_ITS_WEIGHT_DAYS + count - 1)
    doubt = math.sqrt(_LEAST_DOUBT**2 + variance * _UNSEEN_DAYS / count)
    return Today(shifts_for_today(days), usual * length / (24 * (last + 1)), doubt)


def shifts_for_today(days: Floats) -> Floats:
    """The C-rate to add, at first, to each past day for it to go on from today.

    `days` has a row of currents for each, and ends now. Only as much of the difference is added as has
    lasted from one block of hours to the next in this home.
    """
    blocks = np.sort(days.reshape(len(days), _BLOCKS, -1))
    standing = blocks[..., int(_STANDING * blocks.shape[2])]
    is_drawing = standing < -IDLE_C
    if len(days) < 2 or not is_drawing[-1, -1]:
        return np.zeros(len(days))
    usual = (standing * is_drawing).sum(axis=0) / np.maximum(is_drawing.sum(axis=0), 1)
    apart = (standing - usual) * is_drawing
    is_pair = is_drawing.ravel()[:-1] & is_drawing.ravel()[1:]
    before, after = apart.ravel()[:-1][is_pair], apart.ravel()[1:][is_pair]
    correlation = before @ after / np.sqrt((before @ before) * (after @ after) + 1e-30)
    persistence = (len(before) * correlation + _ITS_WEIGHT_BLOCKS * _USUAL_PERSISTENCE) / (
        len(before) + _ITS_WEIGHT_BLOCKS
    )
    led_up_to = np.concatenate(([0.0], apart[:-1, -1]))  # each day goes on from the end of the one before
    return np.asarray(max(persistence, 0.0) * (apart[-1, -1] - led_up_to))
