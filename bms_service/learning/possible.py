"""What no battery does, though on a plateau it would fit: sums of the unknowns that must stay under 0."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.ends import MOST_OVER_LABEL
from bms_service.learning.counting import Links
from bms_service.learning.plain import Plain, hats
from bms_service.learning.unknowns import AT, COUNT, NOW

_FALL_SD_V, _GAIN_SD_C = 0.0005, 0.00005
_HIGHEST_SHOULDER_V = 0.07  # the highest among the measured curves; more would be a top knee, short of full
_PAST_KIN_SD = 0.02
_UPPER_PLATEAU_SOC, _OVER_SD = 0.36, 0.01
_ROUNDS = 4


def _falls(plain: Plain) -> tuple[Floats, Floats]:
    """From each of the curve's nodes to the next. A sloping curve never comes near to that."""
    at_nodes = hats(plain.departure_nodes(), plain.soc)
    falls = np.zeros((len(at_nodes) - 1, COUNT))
    falls[:, AT["departure"]] = -np.diff(at_nodes @ plain.departures(), axis=0) * plain.stretches
    return falls, np.minimum(-np.diff(at_nodes @ plain.ocv_v), 0.0)


class Possible:
    """The curve does not fall, grow a knee or pass its kin, and a laid-up battery gains only what is read.

    Nor is an LFP battery far larger than its label and its deepest discharge call for.
    """

    def __init__(self, plain: Plain, links: Links, *, is_labelled: bool = True) -> None:
        (falls, plain_falls_v), (gains, read_c) = _falls(plain), links.while_laid_up()
        by_values_v = np.vstack((falls, np.arange(COUNT) == NOW["shoulder"]))
        starts_v = np.append(plain_falls_v, -_HIGHEST_SHOULDER_V)
        kin = np.eye(COUNT)[AT["kin"]]
        self._sums = np.vstack((by_values_v / _FALL_SD_V, gains / _GAIN_SD_C, kin / _PAST_KIN_SD))
        self._starts = np.concatenate(
            (starts_v / _FALL_SD_V, read_c / _GAIN_SD_C, np.full(len(kin), -1 / _PAST_KIN_SD))
        )
        if is_labelled and plain.stretches:
            # Past the size that keeps every frame on the upper plateau, only a gentle knee speaks for more.
            most = max(MOST_OVER_LABEL, links.deepest / _UPPER_PLATEAU_SOC)
            by_size = -1.0 * np.isin(np.arange(COUNT), (NOW["size"], NOW["wear"]))
            self._sums = np.vstack((self._sums, by_size / _OVER_SD))
            self._starts = np.append(self._starts, -np.log(most) / _OVER_SD)

    def _excess(self, values: Floats) -> Floats:
        return np.asarray(self._sums @ values + self._starts)

    def cost(self, values: Floats) -> float:
        return float((self._excess(values).clip(0) ** 2).sum() / 2)

    def kept(self, values: Floats, free_change: Floats, covariance: Floats) -> Floats:
        """The change, pulled back from the bounds. They are one-sided, so the covariance takes no credit."""
        change, excess = free_change, self._excess(values + free_change)
        for _ in range(_ROUNDS):
            is_broken = self._excess(values + change) > 0
            if not is_broken.any():
                break
            sums = self._sums[is_broken]
            pulls = np.linalg.solve(sums @ covariance @ sums.T + np.eye(len(sums)), excess[is_broken])
            change = free_change - covariance @ sums.T @ pulls
        return change
