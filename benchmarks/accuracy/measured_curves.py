"""Real makes' voltage curves, in the form that the simulator takes."""

from pathlib import Path

import numpy as np

from bms_service.lab.fit.curves import SOC, read_curves
from simulators.chemistries import CHEMISTRIES

_USUAL_HALF_GAP_V = 0.012  # for a curve that was measured in one direction


def measured_curve(datasets: Path, name: str) -> tuple[tuple[float, float], ...]:
    curve = next(each for each in read_curves(datasets / "curves") if each.name == name)
    soc = np.r_[0, 0.01, 0.025, 0.04, 0.055, 0.07, np.linspace(0.1, 0.9, 33), 0.97, 0.99, 1]
    middle_v = curve.middle_v(np.nan_to_num(curve.half_gap_v, nan=_USUAL_HALF_GAP_V))
    ocv_v = np.maximum.accumulate(np.interp(soc, SOC, middle_v))
    if curve.chemistry == "lfp":
        ocv_v[-1] = CHEMISTRIES["lfp"].ocv_v[-1]  # tables differ in how long the full cell had rested
    return tuple(zip(soc.tolist(), ocv_v.tolist(), strict=True))
