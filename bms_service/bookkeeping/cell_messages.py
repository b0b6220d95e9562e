"""The payloads of the per-cell topics.

They hold most of the numbers that are published. So all cells' numbers become text at once, straight from
their arrays, and are then set into a template.
"""

from typing import Any

import numpy as np
import orjson

from bms_service.cells.curves import Floats
from bms_service.estimate import PERCENT_DIGITS, Estimate
from bms_service.filters.base import Filter
from bms_service.filters.state import MAX_COMPONENTS, SOC
from bms_service.prediction.power import CELL_FIELDS

_FIELDS = (
    "voltage_v",
    "soc_pct",
    "soc_low_pct",
    "soc_high_pct",
    "resistance_ohm",
    "capacity_ah",
    "soh_pct",
    "resistance_soh_pct",
    *CELL_FIELDS,
)
_TEMPLATE = (
    b'{"time":%b,"status":"%b",'
    + b"".join(b'"%b":%%b,' % name.encode() for name in _FIELDS)
    + b'"soc_mixture":{"weights":[%b],"means_pct":[%b],"deviations_pct":[%b]}}'
)

# For the weights, the means and the deviations.
_STEPS_IN_UNIT = 10.0 ** np.array([6, PERCENT_DIGITS, PERCENT_DIGITS + 1]).reshape(3, 1, 1)
_STEPS_IN_FRACTION = _STEPS_IN_UNIT * np.array([1, 100, 100]).reshape(3, 1, 1)
_IS_UNUSED = np.arange(MAX_COMPONENTS) >= np.arange(MAX_COMPONENTS + 1)[:, None]
"""By a cell's count of components."""


def cell_payloads(estimate: Estimate, belief: Filter, time_s: float | None) -> list[bytes]:
    """JSON, with `time_s` as its `time`."""
    cells = estimate.cells
    numbers = _text(np.concatenate([getattr(cells, name) for name in _FIELDS])).split(b",")
    texts = numbers + _mixtures(belief)
    count = len(numbers) // len(_FIELDS)
    if estimate.status == "stale" or estimate.average_cell:
        statuses = [estimate.status.encode()] * count
    else:
        statuses = [b"degraded" if is_degraded else b"ok" for is_degraded in cells.is_degraded.tolist()]
    time = orjson.dumps(time_s, option=orjson.OPT_SERIALIZE_NUMPY)
    return [_TEMPLATE % (time, status, *texts[cell::count]) for cell, status in enumerate(statuses)]


def cell_messages(estimate: Estimate, belief: Filter) -> list[dict[str, Any]]:
    return [orjson.loads(payload) for payload in cell_payloads(estimate, belief, estimate.time)]


def _mixtures(belief: Filter) -> list[bytes]:
    """Each cell's weights, then each cell's means, then each cell's deviations."""
    components = belief.components
    table = np.array(
        (components["weight"], components["mean"][..., SOC], components["covariance"][..., SOC, SOC])
    )
    room = table.shape[-1]
    np.copyto(table, np.nan, where=_IS_UNUSED[belief.cells["count"], :room])
    np.sqrt(table[2], out=table[2])
    rounded = np.rint(table * _STEPS_IN_FRACTION) / _STEPS_IN_UNIT
    return _text(rounded.reshape(-1, room))[1:-1].replace(b",null", b"").split(b"],[")


def _text(values: Floats) -> bytes:
    """Without the outer brackets. NaN becomes null."""
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
