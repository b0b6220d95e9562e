"""A conversation that runs from the event loop's callbacks."""

import asyncio
import time

import pytest

from drivers.transports.serial.port import open_port
from drivers.transports.serial.steps import run_steps
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import until
from tests.support.serial_devices import scripted


@in_event_loop
async def test_bytes_end_only_a_wait_that_asks_for_them():
    def steps():
        far.write(b"a")
        yield time.monotonic() + 3600, True
        first = port.take()
        far.write(b"b")
        yield (until_s := time.monotonic() + 0.05), False
        was_whole = time.monotonic() >= until_s - 1e-6
        yield time.monotonic() + 3600, True
        return first, was_whole, port.take()

    with scripted() as far:
        async with open_port(far.path, 9600) as port:
            assert await run_steps(steps(), port) == (b"a", True, b"b")


@in_event_loop
async def test_an_error_reaches_the_caller():
    def steps():
        yield time.monotonic(), False
        raise KeyError

    with scripted() as far:
        async with open_port(far.path, 9600) as port:
            with pytest.raises(KeyError):
                await run_steps(steps(), port)


@in_event_loop
async def test_a_cancelled_conversation_is_closed_and_takes_no_further_step():
    events = []

    def steps():
        try:
            while True:
                events.append("step")
                yield time.monotonic(), True
        finally:
            events.append("closed")

    with scripted() as far:
        async with open_port(far.path, 9600) as port:
            task = asyncio.create_task(run_steps(steps(), port))
            await until(lambda: events)
            task.cancel()
            events.clear()
            await asyncio.wait([task])
    assert events == ["closed"]
