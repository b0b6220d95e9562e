"""How slowly the last charges ended, which a charger's voltage and the cells' balance decide."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.history import MEAN, VOLTAGE, Tier
from bms_service.prediction.load.spell import IDLE_C

_SAG_V = 0.005  # more than the history's rounding
_FINISHED_C = 0.05
_HELD_BACK = 0.8  # of the current before the tail
_MOST_TAILS = 5


def tail_hours_per_soc(tier: Tier, full_v: float, left_socs: Floats) -> Floats:
    """The usual pace with this much still to go; 0 where the last charges were not held back."""
    paces = []
    for rates_c in _tails(tier, full_v):
        left = np.cumsum(rates_c) * tier.step_s / 3600
        paces.append(np.append(1 / rates_c, 0.0)[np.searchsorted(left, left_socs)])
    return np.median(paces, axis=0) if paces else np.zeros(len(left_socs))


def _tails(tier: Tier, full_v: float) -> list[Floats]:
    """The C-rates of the latest, each backwards from its end.

    In a tail the current falls, and the voltage ends at its highest. At sunset the two fall together.
    """
    rates_c, voltages_v = tier.steps[:, MEAN], tier.steps[:, VOLTAGE]
    is_falling = (rates_c[1:] > IDLE_C) & (np.diff(rates_c) < IDLE_C)
    turns = np.flatnonzero(np.diff(is_falling, prepend=False, append=False))
    starts, stops = turns[::2], turns[1::2] + 1
    could_be = (rates_c[starts] > _FINISHED_C) & (stops < len(rates_c))
    tails = []
    for start, stop in zip(starts[could_be], stops[could_be], strict=True):
        run_v = voltages_v[start:stop]
        end = start + int(np.flatnonzero(run_v >= run_v.max() - _SAG_V)[-1])
        run_c = rates_c[start : end + 1][::-1]
        if voltages_v[end] >= full_v and run_c[0] < min(_FINISHED_C, run_c.max() / 2):
            tails.append(run_c[: int((run_c > _HELD_BACK * run_c.max()).argmax())])
    return tails[-_MOST_TAILS:]
