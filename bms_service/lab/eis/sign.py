"""Whether a column holds minus the imaginary part, as Nyquist plots do, under a name that does not say so."""

import numpy as np
from numpy.typing import NDArray

from bms_service.cells.curves import Floats

_SURELY_CAPACITIVE_HZ = 10
_LEAST_FALL_OF_AN_ARC = 0.1  # of its real part, over the change in its imaginary part


def is_mirrored(frequency_hz: Floats, impedance_ohm: NDArray[np.complex128], is_marked: bool) -> bool:
    """The frequencies rise. `is_marked` says that the name had a minus, which has been undone."""
    if frequency_hz[2] < _SURELY_CAPACITIVE_HZ:
        return bool(np.median(impedance_ohm[:3].imag) > 0)
    if is_marked:
        return False
    (low_hz, high_hz), (low_re, high_re), (low_im, high_im) = (
        [float(np.median(half)) for half in np.array_split(values, 2)]
        for values in (frequency_hz, impedance_ohm.real, impedance_ohm.imag)
    )
    if abs(high_im) > abs(low_im) and low_re - high_re < _LEAST_FALL_OF_AN_ARC * abs(high_im - low_im):
        return high_im < 0  # an inductance, which may have losses
    return low_im / low_hz > high_im / high_hz  # of any arcs in series with a pure one, Im Z / f only rises
