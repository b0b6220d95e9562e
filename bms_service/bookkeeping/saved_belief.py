"""A filter's belief as plain data, by name, so that it outlives changes to the kernels' layout."""

from typing import Any

import numpy as np

from bms_service.filters import state
from bms_service.filters.base import Filter
from bms_service.filters.state import MAX_COMPONENTS, STATES

_ENTRIES = {
    "soc": state.SOC,
    "soc_error": state.SOC_ERROR,
    "charge_gain": state.CHARGE_GAIN,
    "offset_c": state.OFFSET,
    "hysteresis": state.HYSTERESIS,
    "history_c": state.HISTORY,
    "local_error": state.LOCAL_ERROR,
    "curve_error": state.CURVE_ERROR,
    "ohmic": state.OHMIC,
    "polarisation": state.POLARISATION,
}
_ORDER = sorted(_ENTRIES, key=_ENTRIES.__getitem__)
_CELL_FIELDS = (
    "count",
    "doubt",
    "corrections",
    "strain",
    "error_v",
    "polarisation_v",
    "voltage_v",
    "bias_v",
    "easing_soc",
    "at_end_s",
)
_DRIVE_FIELDS = (
    "current_a",
    "branch_a",
    "branch_memory",
    "net_a",
    "quiet_s",
    "zero_s",
    "zeroed",
    "saturated",
    "step_var",
    "missed_share",
    "unproven",
)
_SINCE_VERSION_2 = (
    *("bias_v", "easing_soc", "at_end_s"),
    *("zeroed", "saturated", "step_var", "missed_share", "unproven"),
)
_ROWS, _COLUMNS = np.tril_indices(STATES)


def _in_use(counts: Any) -> Any:
    return np.arange(MAX_COMPONENTS) < counts[:, None]


def save_belief(belief: Filter) -> dict[str, Any]:
    components = belief.components[_in_use(belief.cells["count"])]
    return {
        "entries": _ORDER,
        "cells": {name: belief.cells[name].copy() for name in _CELL_FIELDS},
        "drive": {name: belief.works["drive"][name][0].tolist() for name in _DRIVE_FIELDS},
        "weights": components["weight"].copy(),
        "means": components["mean"].copy(),
        "covariances": np.ascontiguousarray(components["covariance"][:, _ROWS, _COLUMNS]),
    }


def finite(values: Any, shape: tuple[int, ...]) -> Any:
    array = np.asarray(values, float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError("an array has the wrong size or holds no number")
    return array


def _held(names: tuple[str, ...], saved: dict[str, Any]) -> list[str]:
    return [name for name in names if name in saved or name not in _SINCE_VERSION_2]


def load_belief(belief: Filter, saved: dict[str, Any]) -> None:
    """Fill a new filter. Raises ValueError, KeyError or TypeError if `saved` is damaged."""
    cells = {
        name: finite(saved["cells"][name], belief.cells.shape) for name in _held(_CELL_FIELDS, saved["cells"])
    }
    counts = cells["count"].astype(int)
    total = int(counts.sum())
    if (
        counts.min() < 1
        or counts.max() > MAX_COMPONENTS
        or not 0 <= cells["doubt"].min() <= cells["doubt"].max() <= 1
    ):
        raise ValueError("a mixture has an impossible size")
    order = [list(saved["entries"]).index(name) for name in _ORDER]
    components = np.zeros(total, state.COMPONENT)
    components["weight"] = finite(saved["weights"], (total,))
    components["mean"] = finite(saved["means"], (total, STATES))[:, order]
    covariances = np.zeros((total, STATES, STATES))
    covariances[:, _ROWS, _COLUMNS] = covariances[:, _COLUMNS, _ROWS] = finite(
        saved["covariances"], (total, len(_ROWS))
    )
    components["covariance"] = covariances[:, order][:, :, order]
    must_be_positive = (
        components["weight"],
        covariances.diagonal(0, 1, 2),
        components["mean"][:, state.CHARGE_GAIN],
    )
    if min(values.min() for values in must_be_positive) <= 0:
        raise ValueError("a weight, variance or capacity is not positive")
    belief.components[_in_use(counts)] = components
    for name, values in cells.items():
        belief.cells[name] = values
    drive = belief.works["drive"]
    for name in _held(_DRIVE_FIELDS, saved["drive"]):
        drive[name] = finite(saved["drive"][name], drive[name].shape[1:])
