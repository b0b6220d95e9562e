"""Every LFP cell has the same curve, stretched.

Its steps are the graphite's, and lie at fixed amounts of charge from empty. The make, and lithium lost to
wear, decide only how much there is of the upper plateau. The top knee is at full whatever the stretch.
"""

import numpy as np

from bms_service.cells.curves import Floats

LEAST_STRETCH, MOST_STRETCH = 0.93, 1.6
LAST_STRETCHED_SOC, FIRST_FIXED_SOC = 0.88, 0.96
_FAR = 10.0


def stretched(soc: Floats, stretch: float) -> Floats:
    """Where the features that the plain curve has at `soc` lie on the stretched one."""
    plain = [-_FAR / stretch, LAST_STRETCHED_SOC / stretch, FIRST_FIXED_SOC, _FAR]
    return np.asarray(np.interp(soc, plain, [-_FAR, LAST_STRETCHED_SOC, FIRST_FIXED_SOC, _FAR]))


def unstretched(soc: Floats, stretch: Floats) -> tuple[Floats, Floats, Floats]:
    """The reverse, and its derivatives by `soc` and by the logarithm of `stretch`."""
    width = FIRST_FIXED_SOC - LAST_STRETCHED_SOC
    share = np.clip((FIRST_FIXED_SOC - soc) / width, 0, 1)
    body = np.minimum(soc, LAST_STRETCHED_SOC)
    plain = soc - share * body * (1 - 1 / stretch)
    between = np.where(share > 0, (FIRST_FIXED_SOC - LAST_STRETCHED_SOC / stretch) / width, 1.0)
    return plain, np.where(share == 1, 1 / stretch, between), -share * body / stretch
