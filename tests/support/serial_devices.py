"""Simulated serial devices inside the test's own event loop, on real pseudo-terminals."""

import asyncio
import contextlib
import itertools
from dataclasses import replace
from importlib import import_module

from simulators.devices.contract import DeviceOptions
from simulators.devices.faults import Faults
from simulators.devices.terminal import Terminal
from simulators.reading import Reading
from tests.support.hosts import cancelled_at_exit

BOARDS = ("jbd", "daly", "jk")
TILDE_DRIVERS = ("pylontech", "pace", "seplos", "eg4")
MODBUS_DRIVERS = ("jk-pb", "seplos-modbus", "pace-modbus", "eg4-modbus", "daly-modbus", "renogy")
BUS_DRIVERS = ("daly", *TILDE_DRIVERS, "pylontech-console", *MODBUS_DRIVERS)
SERIAL_DRIVERS = (*BOARDS, "vedirect", "line")
CELLS_V = [3.301, 3.302, 3.293, 3.304]


def reading(**changes):
    usual = Reading(
        time_s=0.0,
        current_a=-12.3,
        cell_voltages_v=CELLS_V,
        voltage_v=13.2,
        temperatures_c=[21.0, 23.0],
        board_soc_pct=60.0,
        truth=None,
    )
    return replace(usual, **changes)


def make_device(driver, series=4, **options):
    device_class = import_module(f"simulators.devices.{driver.replace('-', '_')}").DEVICE
    return device_class(DeviceOptions(series=series, capacity_ah=200, speed=50, **options))


@contextlib.asynccontextmanager
async def playing(driver, faults=(), values=None, period_s=60.0, outage_s=15.0, **options):
    """Gives the device and its `source` table. The test may change the dict `values` meanwhile."""
    values = {} if values is None else values
    device = make_device(driver, faults=Faults(faults, period_s=period_s, outage_s=outage_s), **options)

    async def play():
        for time_s in itertools.count():
            first = reading(time_s=time_s, **values)
            places = range(device.options.packs)  # each further pack carries 1 A more
            await device.show_all([replace(first, current_a=first.current_a - place) for place in places])
            await asyncio.sleep(0.03)

    try:
        source = await device.open()
        async with cancelled_at_exit(play()):
            yield device, source
    finally:
        await device.close()


@contextlib.contextmanager
def scripted(answer=lambda request: b"", link=None):
    """A port that writes back `answer(request)`."""
    terminal = Terminal(link, lambda request: terminal.write(answer(request)))
    terminal.plug()
    try:
        yield terminal
    finally:
        terminal.close()


def board_source(driver, terminal, **settings):
    return (
        {
            "driver": driver,
            "port": terminal.path,
            "poll_interval_s": 0.02,
            "reply_timeout_s": 0.3,
        }
        | ({"listen_s": 0} if driver in BUS_DRIVERS else {})
        | settings
    )
