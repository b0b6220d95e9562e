import asyncio
import contextlib
import json

import pytest

from simulators.devices.bluez import Bluez, Peripheral, private_bus
from tests.support.hosts import cancelled_at_exit
from tests.support.needs import program


@pytest.fixture(autouse=True)
def bus_path(tmp_path, monkeypatch):
    """No test may reach the machine's own BlueZ."""
    program("dbus-daemon")
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/bus")
    return str(tmp_path / "bus")


@pytest.fixture
def on_air(bus_path):
    @contextlib.asynccontextmanager
    async def advertising(bluez, bus_address):
        async def repeat():
            while True:
                bluez.advertise()
                await asyncio.sleep(0.05)

        async with bluez.serving(bus_address), cancelled_at_exit(repeat()):
            yield bluez

    @contextlib.asynccontextmanager
    async def start(*peripherals):
        async with (
            private_bus(bus_path) as bus_address,
            advertising(Bluez([*peripherals]), bus_address) as bluez,
        ):
            yield bluez

    start.advertising = advertising
    return start


@pytest.fixture
def captured_jbd(datasets):
    """Makes a real 8-cell JBD battery, which keeps what is written to it."""
    frames = {frame["name"]: frame["hex"] for frame in json.loads((datasets / "frames.json").read_text())}
    replies = {"dda50300fffd77": frames["jbd-8s-basic"], "dda50400fffc77": frames["jbd-8s-cells"]}

    def make(address="A4:C1:38:00:00:01", name="JBD-house", **more_replies):
        def answer(request):
            battery.written.add(request.hex())
            return bytes.fromhex((replies | more_replies).get(request.hex(), ""))

        battery = Peripheral(address=address, name=name, answer=answer)
        battery.written = set()
        return battery

    return make


@pytest.fixture
def captured_shunt(datasets):
    """A real SmartShunt's advertisement, and the `source` table that reads it."""
    frames = json.loads((datasets / "frames-2.json").read_text())
    frame = next(frame for frame in frames if frame["name"] == "victron-ble-shunt")
    data = {0x02E1: bytes.fromhex(frame["hex"])}
    shunt = Peripheral(address="02:00:00:00:00:02", name="SmartShunt", manufacturer_data=data)
    return shunt, {"driver": "victron-ble", "address": shunt.address, "key": frame["given"]["key"]}
