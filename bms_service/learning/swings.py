"""Bounds the battery's size by its swings between nearly full and low.

A label several times too large misleads the filters and the solve alike, so this relies on neither.
"""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.filters.compiled import Records

_HIGH_SOC, _LOW_SOC = 0.85, 0.45  # the second lies under LFP's middle step, which wear moves towards full
_MARGIN_V, _CURVE_SDS, _MOST_RESISTANCE_RATIO = 0.015, 2.0, 4.0
_UNSEEN_C = 0.0005


def _soc_bounds(model: CellModel, rows: Records) -> tuple[Floats, Floats]:
    """The least and the most that each frame's voltage allows."""
    soc, record = model.knots, model.at(ROOM_TEMPERATURE_C)[0]
    ocv_v = record["ocv_v"][: len(soc)]
    doubt_v = record["hysteresis_v"][: len(soc)] + _MARGIN_V + _CURVE_SDS * model.curve_sd_v()
    drop_v = _MOST_RESISTANCE_RATIO * (rows["fast_v"] + rows["slow_v"])
    drop_v += rows["fast_saturating_v"] + rows["slow_saturating_v"]
    highest_v, lowest_v = np.maximum.accumulate(ocv_v + doubt_v), np.maximum.accumulate(ocv_v - doubt_v)
    return (
        np.interp(rows["voltage_v"] - drop_v.clip(min=0), highest_v, soc),
        np.interp(rows["voltage_v"] - drop_v.clip(max=0), lowest_v, soc),
    )


def most_size(model: CellModel, rows: Records) -> float:
    """Over the label; infinite until it has swung both ways, since a sensor's error shortens only one."""
    if model.file.gassing:  # its surface charge passes for a swing
        return math.inf
    least, most = _soc_bounds(model, rows)
    is_high = least > _HIGH_SOC
    ends = np.flatnonzero(is_high | (most < _LOW_SOC))
    before, after = ends[:-1], ends[1:]
    is_swing = (is_high[before] != is_high[after]) & (rows["gaps"][after] - rows["gaps"][before] < 0.5)
    start, end = before[is_swing], after[is_swing]
    rises = is_high[end]
    if rises.all() or not rises.any():
        return math.inf
    moved = abs(rows["count"][end] - rows["count"][start])
    moved += _UNSEEN_C * (rows["hours"][end] - rows["hours"][start])
    sizes = moved / np.where(rises, least[end] - most[start], least[start] - most[end])
    return float(max(np.median(sizes[rises]), np.median(sizes[~rises])))
