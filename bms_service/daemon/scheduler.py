"""Shares the event loop among the packs that have samples waiting."""

import asyncio
import contextlib
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from typing import TypeVar

_LONGEST_RUN_S = 0.002
_LULL_POLL_S = 0.005
_LONGEST_PAUSE_S, _SHORTEST_GO_S = 0.2, 0.02  # so a thread gets on even if the samples never let up

Turn = Callable[[], bool]
"""Serves one sample, and says whether more are waiting."""
_Item = TypeVar("_Item")


async def next_beat(interval_s: float) -> None:
    """Sleep to the next multiple of the interval, so that all who poll share one waking."""
    await asyncio.sleep(interval_s - time.monotonic() % interval_s)


async def letting_samples_pass(items: Iterable[_Item]) -> AsyncIterator[_Item]:
    """For work on each of many packs. It gives up the event loop only when it has held it for long."""
    until_s = time.monotonic() + _LONGEST_RUN_S
    for item in items:
        if time.monotonic() > until_s:
            await asyncio.sleep(0)
            until_s = time.monotonic() + _LONGEST_RUN_S
        yield item


def take_turns(waiting: dict[Turn, None], duration_s: float) -> None:
    """In order, until none is left or the time is up. One with more to do goes to the back."""
    deadline_s = time.monotonic() + duration_s
    while waiting and time.monotonic() < deadline_s:
        turn = next(iter(waiting))
        del waiting[turn]
        if turn():
            waiting[turn] = None


class Scheduler:
    """Gives each pack a turn in order. It stops often, so that a backlog is read, seen and shed."""

    def __init__(self) -> None:
        self._waiting: dict[Turn, None] = {}

    def request(self, turn: Turn) -> None:
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._run)
        self._waiting[turn] = None

    async def give_way(self, until_s: float) -> None:
        """For work that can wait: let the waiting samples go first, but not past this monotonic time."""
        await asyncio.sleep(0)
        while self._waiting and time.monotonic() < until_s:  # noqa: ASYNC110 - rare, and free for the samples
            await asyncio.sleep(_LULL_POLL_S)

    @contextlib.contextmanager
    def giving_way(self) -> Iterator[None]:
        """For long work on another thread: it pauses at its next call whenever samples wait.

        Otherwise it takes the interpreter at each of a sample's kernels and writes, and doubles its time.
        """
        going_until_s = 0.0

        def pause(*_: object) -> None:
            nonlocal going_until_s
            if self._waiting and (now_s := time.monotonic()) > going_until_s:
                while self._waiting and time.monotonic() < now_s + _LONGEST_PAUSE_S:
                    time.sleep(_LULL_POLL_S)
                going_until_s = time.monotonic() + _SHORTEST_GO_S if self._waiting else 0.0

        before = sys.getprofile()
        sys.setprofile(pause)
        try:
            yield
        finally:
            sys.setprofile(before)

    def _run(self) -> None:
        try:
            take_turns(self._waiting, _LONGEST_RUN_S)
        finally:
            if self._waiting:
                asyncio.get_running_loop().call_soon(self._run)
