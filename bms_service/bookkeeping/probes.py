"""Which of a battery's temperature probes to believe."""

import math
from collections.abc import Sequence

Temperatures = Sequence[float | None] | float | None

_LOWEST_C, _HIGHEST_C = -60.0, 120.0
# An open thermistor reads the bottom of its board's scale, and no battery is that much colder at one end.
OPEN_PROBE_C, WIDEST_SPREAD_C = -39.5, 20.0


def believed_probes_c(temperatures_c: Temperatures, faults: dict[str, int]) -> list[float]:
    """The coldest first."""
    if temperatures_c is None:
        return []
    probes_c = []
    for value in (temperatures_c,) if isinstance(temperatures_c, (int, float)) else temperatures_c:
        if value is not None and _LOWEST_C <= value <= _HIGHEST_C:
            probes_c.append(float(value))
        elif value is not None and not math.isnan(value):
            faults["impossible_temperature"] = faults.get("impossible_temperature", 0) + 1
    probes_c.sort()
    while probes_c and probes_c[0] <= OPEN_PROBE_C and probes_c[-1] - probes_c[0] > WIDEST_SPREAD_C:
        del probes_c[0]
    return probes_c
