"""A bank's limits one way. Packs share current unequally, so the first to reach its own limit binds."""

import math
from collections.abc import Mapping
from operator import itemgetter, truediv
from typing import Any, Literal

from bms_service.daemon.view import Message

_MEMORY = 0.9  # of the shares, from one round under load to the next
_MARGIN = 1.1  # shares move with load, temperature and SOC
_UNMEASURED_MARGIN = 1.25
_LOADED_C = 0.02  # under this, the sensors' offsets and the flow between packs drown the shares
_CARRYING_C = 0.01
_DISTRUST_S = 300.0
_TEMPERATURE_LASTS_S = 3600.0
_FIGURES = ("power_w", "power_low_w", "power_high_w", "limit_a")


class Sharing:
    def __init__(self, way: Literal["charge", "discharge"]) -> None:
        self.way = way
        self._sign = 1 if way == "charge" else -1
        self._allowed = f"{way}_allowed_a"
        self._fields = [f"{way}_{figure}" for figure in _FIGURES]
        self._carried_a: dict[str, float] = {}
        self.leaked_at_s: dict[str, float] = {}
        self._barred_until_s: dict[str, float] = {}

    def recall_bar(self, name: str, until_s: float) -> None:
        """Of a pack that was too cold or too hot before a restart. Its switch may be closed."""
        self._barred_until_s[name] = until_s

    def observe(self, live: Mapping[str, Message], now_s: float) -> None:
        """Learn from the latest states of the packs that are not stale."""
        flows_a = {name: self._sign * state["current_a"] for name, state in live.items()}
        for name, state in live.items():
            if state[self._allowed] == 0 and flows_a[name] > _CARRYING_C * state["capacity_ah"]:
                self.leaked_at_s[name] = now_s
            is_barred = state[f"{self.way}_limit_a"] == 0 and state[f"{self.way}_limited_by"] == "temperature"
            self._barred_until_s[name] = (
                now_s + _TEMPERATURE_LASTS_S
                if is_barred and self._is_joined(name, state, now_s)
                else -math.inf
            )
        if sum(flows_a.values()) > _LOADED_C * sum(state["capacity_ah"] for state in live.values()):
            self._carried_a = {
                name: _MEMORY * self._carried_a.get(name, 0.0) + max(flow_a, 0.0)
                for name, flow_a in flows_a.items()
            }

    def limits(self, live: Mapping[str, Message], now_s: float) -> dict[str, Any]:
        """The fields of the `state` message that begin with this way's name."""
        way = self.way
        joined = {name: state for name, state in live.items() if self._is_joined(name, state, now_s)}
        nothing: dict[str, Any] = dict.fromkeys(self._fields, 0.0)
        if not joined:
            return nothing | self._blame("board" if live else "stale", None, None)
        # Silence opens no switch. The other packs share a silent one's voltage, but not its temperature.
        for name, until_s in self._barred_until_s.items():
            if name not in live and now_s < until_s:
                return nothing | self._blame("temperature", name, None)
        shares = self._shares(joined)
        # The bank's figure when each pack is at its own.
        bounds = {
            field: list(map(truediv, map(itemgetter(field), joined.values()), shares))
            for field in self._fields
        }
        limits_a = bounds[f"{way}_limit_a"]
        first = list(joined)[limits_a.index(min(limits_a))]
        figures = {field: round(min(each), 3) for field, each in bounds.items()}
        state = joined[first]
        return figures | self._blame(state[f"{way}_limited_by"], first, state[f"{way}_limiting_cell"])

    def _shares(self, joined: Mapping[str, Message]) -> list[float]:
        """The most of the bank's current that each is likely to take. They add up to one or more."""
        sizes_ah = [state["capacity_ah"] for state in joined.values()]
        carried_a = list(map(self._carried_a.get, joined))
        total_ah, total_a = sum(sizes_ah), sum(filter(None, carried_a))
        shares = []
        for size_ah, own_a in zip(sizes_ah, carried_a, strict=True):
            if total_a and own_a is not None:
                # One that has carried little may catch up at any time, as the others leave the plateau.
                share = _MARGIN * max(size_ah / total_ah, own_a / total_a)
            else:
                share = _UNMEASURED_MARGIN * (size_ah / total_ah)
            shares.append(min(share, 1.0))
        return shares

    def _is_joined(self, name: str, state: Message, now_s: float) -> bool:
        """A board's 0 is an open switch, or only a request: then current is seen to flow all the same."""
        return state[self._allowed] != 0 or now_s - self.leaked_at_s.get(name, -math.inf) <= _DISTRUST_S

    def _blame(self, limit: str, pack: str | None, cell: int | None) -> dict[str, Any]:
        way = self.way
        return {f"{way}_limited_by": limit, f"{way}_limiting_pack": pack, f"{way}_limiting_cell": cell}
