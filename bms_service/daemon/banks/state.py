"""A bank's `state` from those of its packs, but for its limits and meters."""

import math
import statistics
from collections.abc import Mapping
from operator import itemgetter, mul
from typing import Any, get_args

from bms_service.daemon.view import Message
from bms_service.estimate import Severity

# The ends of intervals are combined as the estimates are. The packs share a model and a voltage, so their
# errors go together, and adding them as if independent would claim too much.
_BY_CAPACITY = ("soc_pct", "soc_low_pct", "soc_high_pct", "soh_pct", "soh_low_pct", "soh_high_pct", "cycles")
_SUMMED = ("capacity_ah", "capacity_low_ah", "capacity_high_ah", "energy_wh")
_OF_ALL = (*_BY_CAPACITY, *_SUMMED, "since_full_s")
_row_of = itemgetter(*_OF_ALL)


def combine_states(states: Mapping[str, Message], pack_count: int) -> dict[str, Any]:
    """`states` holds the packs that have ever reported. A stale one counts, with its widening interval."""
    live = [state for state in states.values() if state["status"] != "stale"]
    sound = sum(state["status"] == "ok" for state in live) == pack_count
    columns = zip(_OF_ALL, zip(*map(_row_of, states.values()), strict=True), strict=True)
    of_all = {field: values for field, values in columns if None not in values}
    capacities_ah = of_all["capacity_ah"]
    total_ah = math.fsum(capacities_ah)

    def measured(field: str) -> float | None:
        values = [state[field] for state in live if state[field] is not None]
        return round(statistics.median(values), 4) if values else None

    bank: dict[str, Any] = {
        "time": max(state["time"] for state in live or states.values()),
        "status": "ok" if sound else "degraded" if live else "stale",
        "packs_up": len(live),
        "voltage_v": measured("voltage_v"),
        "current_a": round(sum(state["current_a"] for state in live), 4) if live else None,
        "temperature_c": measured("temperature_c"),
    }
    for field in _BY_CAPACITY:
        values = of_all.get(field)
        bank[field] = values and round(math.fsum(map(mul, values, capacities_ah)) / total_ah, 3)
    for field in _SUMMED:
        values = of_all.get(field)
        bank[field] = values and round(sum(values), 4)
    since_full_s = of_all.get("since_full_s")
    bank["since_full_s"] = since_full_s and max(since_full_s)
    learners = [state for state in states.values() if state["learning_pct"] is not None]
    slowest: Message = min(learners, key=lambda state: state["learning_pct"], default={})
    bank |= {field: slowest.get(field) for field in ("learning_pct", "learning_needs")}
    findings = [{**finding, "pack": name} for name, state in states.items() for finding in state["findings"]]
    bank["findings"] = sorted(findings, key=lambda finding: -get_args(Severity).index(finding["severity"]))
    return bank
