"""The Modbus drivers against pymodbus's server, whose framing is not ours."""

import contextlib

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from bms_service.cli.probing import probe
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import until
from tests.support.processes import free_port
from tests.support.serial_devices import CELLS_V, MODBUS_DRIVERS, make_device, reading, scripted
from tests.support.stacks import currents, driving_all


def server_device(driver, device, address, pack):
    registers = device.registers(pack)
    if driver == "jk-pb":  # its addresses count bytes, so each block is laid out from its start
        blocks = ((0x1000, 30), (0x1200, 32), (0x128A, 28))
        registers = {first + n: registers[first + 2 * n] for first, size in blocks for n in range(size)}
    data = [SimData(at, values=value, datatype=DataType.REGISTERS) for at, value in sorted(registers.items())]
    return SimDevice(address, data)


@contextlib.asynccontextmanager
async def serving(driver, wire):
    """Two packs. Gives a `source` table for each."""
    device = make_device(driver, packs=2, variant="modbus" if driver == "jk-pb" else None)
    stack = device.stack([reading(), reading(current_a=4.5)])
    devices = [server_device(driver, device, address, pack) for address, pack in stack.items()]
    source = {"driver": driver, "mode": "poll", "poll_interval_s": 0.05}
    with (
        scripted(lambda data: far.write(data) or b"") as near,
        scripted(lambda data: near.write(data) or b"") as far,
    ):
        if wire == "serial":
            server, source["port"] = ModbusSerialServer(devices, port=far.path), near.path
        else:
            framer, number = FramerType.SOCKET if wire == "tcp" else FramerType.RTU, free_port()
            server = ModbusTcpServer(devices, framer=framer, address=("127.0.0.1", number))
            source |= {"port": f"socket://127.0.0.1:{number}", "framing": wire}
        await server.serve_forever(background=True)
        try:
            yield [source | {"address": address} for address in stack]
        finally:
            await server.shutdown()


@pytest.mark.parametrize("wire", ["serial", "rtu", "tcp"])
@pytest.mark.parametrize("driver", MODBUS_DRIVERS)
@in_event_loop
async def test_two_packs_are_read(driver, wire):
    async with serving(driver, wire) as sources, driving_all(sources) as hosts:
        await until(lambda: all(host.samples for host in hosts))
    assert [currents(host) for host in hosts] == [{-12.3}, {4.5}]
    assert hosts[1].samples[0].cell_voltages_v == (None if driver == "renogy" else CELLS_V)


@in_event_loop
async def test_the_probe_finds_the_packs_behind_a_gateway(capsys):
    async with serving("pace-modbus", "tcp") as sources:
        await probe(sources[0]["port"], None, patience_s=0.1, reading_count=1)
    printed = capsys.readouterr().out
    assert printed.count('framing = "tcp"') == printed.count('driver = "pace-modbus"') == 2
