"""The payloads of the per-cell topics."""

import math
from typing import Any

import numpy as np

from bms_service.estimate import PERCENT_DIGITS, Estimate
from bms_service.filters.base import Filter
from bms_service.filters.state import SOC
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


def cell_messages(estimate: Estimate, belief: Filter) -> list[dict[str, Any]]:
    counts = belief.cells["count"].tolist()
    components = belief.components[:, : max(counts)]
    weights = components["weight"].round(6).tolist()
    means_pct = (100 * components["mean"][..., SOC]).round(PERCENT_DIGITS).tolist()
    sds_pct = (100 * np.sqrt(components["covariance"][..., SOC, SOC])).round(PERCENT_DIGITS + 1).tolist()
    columns = [getattr(estimate.cells, name).tolist() for name in _FIELDS]
    is_degraded = estimate.cells.is_degraded.tolist()
    messages = []
    for cell, (count, values) in enumerate(zip(counts, zip(*columns, strict=True), strict=True)):
        message: dict[str, Any] = {"time": estimate.time, "status": estimate.status}
        message.update(zip(_FIELDS, values, strict=True))
        for name in ("voltage_v", "resistance_soh_pct"):
            if math.isnan(message[name]):
                message[name] = None
        if estimate.status != "stale" and not estimate.average_cell:
            message["status"] = "degraded" if is_degraded[cell] else "ok"
        message["soc_mixture"] = {
            "weights": weights[cell][:count],
            "means_pct": means_pct[cell][:count],
            "deviations_pct": sds_pct[cell][:count],
        }
        messages.append(message)
    return messages
