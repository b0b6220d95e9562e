"""The time by which so many of the paths have ended."""

import math
from collections.abc import Sequence


def reached_s(ordered_s: Sequence[float], percent: float) -> float | None:
    """From rising times, infinite for a path with no end. None if too few end.

    Each path stands for the middle of its share, so a quantile between two shares lies between two paths.
    """
    place = percent * len(ordered_s) / 100
    before_s, after_s = ordered_s[math.ceil(place) - 1], ordered_s[math.floor(place)]
    if before_s == math.inf:
        return None
    return round(before_s if after_s == math.inf else (before_s + after_s) / 2, 1)
