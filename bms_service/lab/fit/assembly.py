"""From the fitted vector to a cell file."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from bms_service.cells.curves import Floats
from bms_service.cells.schema import FORMAT_VERSION, CellFile, Limits, Noise
from bms_service.lab.fit.chemistry import TEMPERATURES_C
from bms_service.lab.fit.unknowns import NO_FADE_PER_S, Indices, Shape

_LEAST_SLOPE_V = 0.005


def rounded(values: Any, digits: int = 3) -> Any:
    """To so many significant digits, as nested lists."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()


def rising(soc: Floats, rows_v: Floats) -> Floats:
    """The closest curves that rise all the way, and do not flatten at their ends, where they run on."""
    ramp_v = _LEAST_SLOPE_V * soc
    rows_v = np.array([isotonic_regression(row_v - ramp_v).x + ramp_v for row_v in rows_v])
    for end, inner, innermost in ((0, 1, 3), (-1, -2, -4)):
        own = (rows_v[:, end] - rows_v[:, inner]) / (soc[end] - soc[inner])
        before = (rows_v[:, inner] - rows_v[:, innermost]) / (soc[inner] - soc[innermost])
        rows_v[:, end] = rows_v[:, inner] + np.maximum(own, 0.7 * before) * (soc[end] - soc[inner])
    return rows_v


def assemble(
    values: Floats, index: dict[str, Indices], shape: Shape, limits: Limits, noise: Noise, **heading: str
) -> CellFile:
    def positive(name: str) -> Any:
        return rounded(np.exp(values[index[name]]))

    fade_per_s = positive("fade")
    table_pct = (100 * shape.table_soc).round(2).tolist()
    sets = zip(rounded(shape.set_currents_a), rounded(shape.set_spreads_a), positive("series"), strict=True)
    saturates = "saturating" in index
    saturating_v = positive("saturating") if saturates else [None] * len(index["branch"])
    branches = zip(positive("time_constant"), positive("lag"), saturating_v, positive("branch"), strict=True)
    return CellFile.model_validate(
        {
            "format_version": FORMAT_VERSION,
            **heading,
            "capacity_ah": shape.capacity_ah,
            "charge_efficiency": round(float(np.clip(values[index["efficiency"]], 0.6, 1.0)), 4),
            "temperatures_c": TEMPERATURES_C,
            "limits": limits,
            "ocv": {
                "soc_pct": (100 * shape.curve_soc).round(2).tolist(),
                "voltage_v": rising(shape.curve_soc, values[index["ocv"]]).round(4).tolist(),
            },
            "hysteresis": {
                "span_soc_pct": rounded(100 * np.exp(values[index["span"]])),
                "relaxation_s": rounded(1 / fade_per_s) if fade_per_s > 1000 * NO_FADE_PER_S else None,
                "soc_pct": table_pct,
                "voltage_v": positive("hysteresis"),
            },
            "resistance": {
                "saturation_a": positive("saturation") if saturates else None,
                "soc_pct": table_pct,
                "series": [dict(zip(("current_a", "spread_a", "ohm"), each, strict=True)) for each in sets],
                "branch": [
                    dict(zip(("time_constant_s", "lag_s", "saturating_v", "ohm"), each, strict=True))
                    for each in branches
                ],
            },
            "noise": noise,
        }
    )
