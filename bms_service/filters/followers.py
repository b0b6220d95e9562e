"""When one cell reaches the top knee, the others are most likely close behind it.

On a plateau every cell's filter has the same error, and only that cell's voltage shows it.
"""

from collections import deque

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.base import Filter, forget_errors_in_each, forget_in_each
from bms_service.filters.normal import Z_975
from bms_service.filters.state import MAX_COMPONENTS, SOC

_FULL_SOC, _PLATEAU_SOC, _UNDER_THE_KNEE_SOC = 0.97, 0.9, 0.975
_LOOK_EVERY_SOC, _LOOKS_KEPT = 0.02, 5
_FOLLOWING_SD, _FOLLOWING_SHARE = 0.02, 0.85


def _move_up(belief: Filter, index: int, soc: float) -> None:
    """The old belief stays as a light rival: some packs are badly unbalanced."""
    cell, slots = belief.cells[index], belief.components[index]
    slots[: cell["count"]] = slots[np.argsort(-slots["weight"][: cell["count"]])]
    kept = min(cell["count"], MAX_COMPONENTS - 1)
    moved, stayed = slots[:kept], slots[kept : kept + 1]
    stayed[:], stayed["weight"], cell["count"] = moved[0], 1 - _FOLLOWING_SHARE, kept + 1
    forget_in_each(stayed, SOC, cell["soc"], (cell["soc_high"] - cell["soc_low"]) / 2 / Z_975)
    moved["weight"] *= _FOLLOWING_SHARE / moved["weight"].sum()
    forget_in_each(moved, SOC, soc, _FOLLOWING_SD)
    forget_errors_in_each(moved)
    cell["soc"] += _FOLLOWING_SHARE * (soc - cell["soc"])
    cell["soc_high"] = min(max(cell["soc_high"], soc + Z_975 * _FOLLOWING_SD), 1.0)


class Followers:
    """For a model that is not learnt. The learner compares the cells itself."""

    def __init__(self) -> None:
        self._earlier: deque[Floats] = deque(maxlen=_LOOKS_KEPT)
        self._moved_soc = 0.0
        self._is_waiting = True

    def heed(self, belief: Filter, moved_soc: float) -> None:
        """After the filters' step."""
        soc = belief.cells["soc"]
        leader = soc.argmax()
        if not self._earlier:  # a belief that was restored knows the leads, and one first voltage does not
            self._earlier.append(soc * (belief.cells["corrections"].max() > 1))
        self._moved_soc += moved_soc
        if soc[leader] < _PLATEAU_SOC and self._moved_soc > _LOOK_EVERY_SOC:
            self._earlier.append(soc.copy())
            self._moved_soc, self._is_waiting = 0.0, True
        elif self._is_waiting and soc[leader] > _FULL_SOC and belief.cells["soc_low"][leader] > _PLATEAU_SOC:
            self._is_waiting = False
            # The leads are those from before the knee began to tell.
            likely = np.minimum(
                soc[leader] + self._earlier[0] - self._earlier[0][leader], _UNDER_THE_KNEE_SOC
            )
            for index in np.flatnonzero((likely > soc + _FOLLOWING_SD) & (belief.cells["doubt"] < 1)):
                _move_up(belief, int(index), float(likely[index]))
