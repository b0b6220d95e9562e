"""How today's standing load differs from the last days', as when the weather keeps a heater running."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.spell import IDLE_C

FADES_IN_S = 12 * 3600.0
TODAY_DOUBT = 0.35
"""In the logarithm of the discharge: no day is quite like any of the last few."""

_BLOCKS = 8  # in a day
_STANDING = 0.75  # the quantile of a block's currents, so that kettles and cookers do not count
_USUAL_PERSISTENCE, _ITS_WEIGHT_BLOCKS = 0.3, 4.0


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
