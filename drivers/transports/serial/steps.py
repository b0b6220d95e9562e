"""Runs a conversation on a port straight from the event loop's callbacks.

A bus waits twice for each request. As a coroutine, each wait would cost a future, a timer and a further turn
of the loop, which together is more than the request's own work. So a conversation is a generator instead.
"""

import asyncio
from collections.abc import Generator
from typing import Any, Generic, TypeVar

from drivers.transports.serial.port import Port

Result = TypeVar("Result")

Steps = Generator[tuple[float, bool], None, Result]
"""Yields the monotonic time until which it waits, and whether bytes end the wait. It may be woken early."""


async def run_steps(steps: Steps[Result], port: Port) -> Result:
    return await _Run(steps, port).result()


class _Run(Generic[Result]):
    def __init__(self, steps: Steps[Result], port: Port) -> None:
        self._steps = steps
        self._port = port
        self._loop = asyncio.get_running_loop()
        self._outcome: asyncio.Future[Any] = self._loop.create_future()
        self._wants_bytes = False
        self._timers: list[asyncio.TimerHandle] = []
        """The soonest is last."""

    async def result(self) -> Result:
        try:
            self._resume()
            result: Result = await self._outcome
            return result
        finally:
            self._port.unwatch()
            for timer in self._timers:
                timer.cancel()
            self._steps.close()

    def _resume(self) -> None:
        if self._outcome.done():
            return
        try:
            until_s, self._wants_bytes = next(self._steps)
            if self._wants_bytes:
                self._port.watch(self._on_bytes)
        except StopIteration as end:
            self._outcome.set_result(end.value)
        except Exception as error:
            self._outcome.set_exception(error)
        else:
            # Most waits for bytes end early. Their timer is left to serve the next ones.
            if not self._timers or until_s < self._timers[-1].when():
                self._timers.append(self._loop.call_at(until_s, self._on_timer))

    def _on_bytes(self) -> None:
        """The watch stays from one wait to the next, and ends when bytes come that nobody waits for."""
        if self._wants_bytes:
            self._resume()
        else:
            self._port.unwatch()

    def _on_timer(self) -> None:
        self._timers.pop()
        self._resume()
