"""A stale pack still shares the bank's voltage, so its SOC is moved along with the live packs'."""

import statistics
from collections.abc import Mapping

from bms_service.daemon.view import Message


class Following:
    def __init__(self) -> None:
        self._live_pct: dict[str, float] = {}
        self._moved_pct: dict[str, float] = {}

    def follow(self, states: Mapping[str, Message], live: Mapping[str, Message]) -> Mapping[str, Message]:
        """`states`, of which `live` are those that are not stale. No SOC leaves its own interval."""
        last_pct, self._live_pct = self._live_pct, {name: state["soc_pct"] for name, state in live.items()}
        if len(live) == len(states):
            self._moved_pct = {}
            return states
        steps_pct = {
            name: soc_pct - last_pct[name] for name, soc_pct in self._live_pct.items() if name in last_pct
        }
        sizes_ah = [live[name]["capacity_ah"] for name in steps_pct]
        step_pct = statistics.fmean(steps_pct.values(), sizes_ah) if steps_pct else 0.0
        self._moved_pct = {
            name: self._moved_pct.get(name, 0.0) + step_pct for name in states.keys() - live.keys()
        }
        voltage_v = max((state["voltage_v"] or 0.0 for state in live.values()), default=0.0)
        return {
            **states,
            **{name: _moved(states[name], by_pct, voltage_v) for name, by_pct in self._moved_pct.items()},
        }


def _moved(state: Message, by_pct: float, voltage_v: float) -> Message:
    soc_pct = min(max(state["soc_pct"] + by_pct, state["soc_low_pct"]), state["soc_high_pct"])
    moved_wh = (soc_pct - state["soc_pct"]) / 100 * state["capacity_ah"] * voltage_v
    return {**state, "soc_pct": soc_pct, "energy_wh": max(state["energy_wh"] + moved_wh, 0.0)}
