"""Runs a joiner on the event loop's clock."""

import asyncio
from typing import Literal

from drivers.board_state import BoardState
from drivers.contract import Host
from drivers.sampling.joiner import Joiner
from drivers.sampling.plausible import CELL_V, TEMPERATURE_C

Quantity = Literal["current_a", "voltage_v", "cell_voltages_v", "temperatures_c", "board_soc_pct"]

_POSSIBLE = {
    "current_a": (-1e9, 1e9),  # before current_scale
    "cell_voltages_v": CELL_V,
    "temperatures_c": TEMPERATURE_C,
    "board_soc_pct": (0.0, 100.0),
}


class Joining:
    """Delivers each sample when it falls due. An idle source sets no timer. Close it when done."""

    def __init__(self, joiner: Joiner, host: Host) -> None:
        self.board = BoardState()
        self._joiner = joiner
        self._host = host
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False
        self._possible = _POSSIBLE | {"voltage_v": (CELL_V[0] * host.series, 1e5)}

    def add(self, quantity: Quantity, index: int, value: float | None) -> None:
        """`index` counts cells and probes from 0. None means invalid."""
        now_s = self._loop.time()
        lowest, highest = self._possible[quantity]
        if value is not None and not lowest <= value <= highest:  # averaged with good ones, it could pass
            self._host.fault(
                "implausible", f"left out {quantity} = {value:g}; check the sensor and its scale"
            )
            value = None
        match quantity:
            case "cell_voltages_v":
                self._joiner.cell(now_s, index, value)
            case "temperatures_c":
                self._joiner.temperature(now_s, index, value)
            case "voltage_v":
                self._joiner.voltage(now_s, value)
            case "board_soc_pct":
                self._joiner.board_soc(now_s, value)
            case "current_a":
                self._joiner.current(now_s, value)
                self._schedule()

    def close(self) -> None:
        self._closed = True
        if self._timer:
            self._timer.cancel()

    def _schedule(self) -> None:
        due_s = self._joiner.due_s
        if due_s is None or self._closed or (self._timer and self._timer.when() <= due_s):
            return
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(due_s, self._deliver)

    def _deliver(self) -> None:
        self._timer = None
        sample = self._joiner.take(self._loop.time())
        self._schedule()
        if sample:
            self._host.deliver(self.board.added_to(sample))
