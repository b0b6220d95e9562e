"""Polling a BMS board."""

import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from typing import ClassVar, Generic, NoReturn, TypeVar

from drivers.codecs.framing import Message
from drivers.contract import Host
from drivers.sample import Sample
from drivers.sampling.plausible import deliver_plausible, fits_pack
from drivers.transports.serial.link import Answer, Link
from drivers.transports.serial.settings import BoardSettings

Status = TypeVar("Status")

REOPEN_AFTER_S = 30.0
"""Some adapters hang without an error, and only reopening them helps."""


class Board(ABC, Generic[Message]):
    """One board on an open port. No reading is kept from one poll to the next."""

    quiet_s: ClassVar[float] = 0.0
    """How long the line must be quiet before a request."""

    def __init__(self, link: Link[Message], settings: BoardSettings, host: Host) -> None:
        self._link = link
        self._settings = settings
        self._host = host
        self._notices: set[str] = set()

    @abstractmethod
    async def _poll(self) -> Sample | None: ...

    async def run(self) -> NoReturn:
        answered_s = time.monotonic()
        while True:
            started_s = time.monotonic()
            if sample := await self._poll():
                deliver_plausible(sample, self._host)
                answered_s = time.monotonic()
            elif time.monotonic() - answered_s > REOPEN_AFTER_S:
                raise TimeoutError(f"no reading for {REOPEN_AFTER_S:g} s, so it is opened again")
            await self._link.idle(started_s + self._settings.poll_interval_s)

    async def _ask(
        self, request: bytes, pick: Callable[[Message], Answer | None], tries: int = 2
    ) -> Answer | None:
        """Two tries by default, because the request that wakes a board is lost."""
        for _ in range(tries):
            answer = await self._link.ask(request, pick, self._settings.reply_timeout_s, self.quiet_s)
            if answer is not None:
                return answer
        return None

    async def _together(
        self,
        read_status: Callable[[], Awaitable[Status | None]],
        read_cells: Callable[[], Awaitable[Sequence[float] | None]],
    ) -> tuple[Status, Sequence[float | None]] | None:
        """The status, which holds the current, and the cells if they were read right before or after it."""
        if (status := await read_status()) is None:
            return None
        earlier_s = time.monotonic()
        cells_v = await read_cells()
        if self._is_old(earlier_s):
            earlier_s = time.monotonic()
            if (status := await read_status()) is None:
                return None
            if self._is_old(earlier_s):
                cells_v = None
        return status, cells_v or [None] * self._host.series

    def _is_old(self, read_s: float) -> bool:
        return time.monotonic() - read_s >= self._settings.reply_timeout_s

    def _fits_pack(self, cell_count: int) -> bool:
        return fits_pack(cell_count, self._host, f"the board on {self._settings.port}")

    def _chosen_probes(self, temperatures_c: Sequence[float]) -> list[float]:
        return self._settings.chosen_probes(temperatures_c)

    def _notice_once(self, detail: str) -> None:
        if detail not in self._notices:
            self._notices.add(detail)
            self._host.notice(detail)
