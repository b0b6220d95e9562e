"""The payloads of the per-cell topics.

They hold most of the numbers that are published. So all cells' numbers become text at once, straight from
their arrays, and are then set into a template.
"""

from typing import Any

import numpy as np
import orjson

from bms_service.bookkeeping.cell_figures import TABULATED, tabulate, tabulate_mixtures
from bms_service.cells.curves import Floats
from bms_service.estimate import Estimate
from bms_service.filters.base import Filter
from bms_service.filters.state import MAX_COMPONENTS

_FIELDS = ("voltage_v", *TABULATED, "resistance_soh_pct")
_TEMPLATE = (
    b'{"time":%b,"status":"%b",'
    + b"".join(b'"%b":%%b,' % name.encode() for name in _FIELDS)
    + b'"soc_mixture":{"weights":[%b],"means_pct":[%b],"deviations_pct":[%b]}}'
)


def cell_payloads(estimate: Estimate, belief: Filter, time_s: float | None) -> list[bytes]:
    """JSON, with `time_s` as its `time`."""
    cells = estimate.cells
    count = len(belief.cells)
    table = np.empty((len(_FIELDS), count))
    tabulate(*cells.basis(), table[1:])
    table[0], table[-1] = cells.voltage_v, cells.resistance_soh_pct
    texts = _text(table.ravel()).split(b",") + _mixtures(belief)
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
    table = np.empty((3 * len(belief.cells), MAX_COMPONENTS))
    tabulate_mixtures(belief.cells, belief.components, table)
    return _text(table)[1:-1].replace(b",null", b"").split(b"],[")


def _text(values: Floats) -> bytes:
    """Without the outer brackets. NaN becomes null."""
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
