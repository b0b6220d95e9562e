import asyncio
import contextlib
import errno
import grp
import os
import select
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from pydantic import ValidationError

from drivers import OpenError, registry
from drivers.transports.serial.port import open_port
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.processes import free_port
from tests.support.serial_devices import (
    CELLS_V,
    SERIAL_DRIVERS,
    board_source,
    make_device,
    playing,
    reading,
    scripted,
)


def open_descriptors():
    return len(list(Path("/proc/self/fd").iterdir()))


@pytest.mark.parametrize("driver", SERIAL_DRIVERS)
@in_event_loop
async def test_a_port_that_is_missing_or_vanishes_is_a_normal_state(driver):
    async with playing(driver, faults=["late"], outage_s=1e9) as (device, source), driving(source) as host:
        await until(lambda: host.faults["open_failed"])
        assert "does not exist" in host.details[0]
        for outage in (None, "unplug", None):
            device.options.faults.outage = lambda outage=outage: outage
            host.samples.clear()
            await until(lambda outage=outage: host.faults["connection_lost"] if outage else host.samples)
    assert not host.faults["driver_error"]


@in_event_loop
async def test_an_adapter_that_returns_under_another_number_is_found_by_its_stable_name(tmp_path):
    device, name = make_device("daly"), tmp_path / "usb-adapter"
    with (
        scripted(lambda request: device.answer(request, reading(current_a=1))) as first,
        scripted(lambda request: device.answer(request, reading(current_a=2))) as second,
    ):
        name.symlink_to(first.path)
        async with driving(board_source("daly", first, port=str(name))) as host:
            await until(lambda: host.samples)
            name.unlink()
            name.symlink_to(second.path)
            await until(lambda: host.samples[-1].current_a == 2)
    assert host.faults["connection_lost"]


@in_event_loop
async def test_a_port_is_closed_after_an_error_and_after_a_cancellation():
    before = open_descriptors()
    with scripted() as port:
        async with driving({"driver": "line", "port": port.path}) as host:
            await until(lambda: port.write(b"\xff\n") or host.faults["noise"])
            port.unplug()
            await until(lambda: host.faults["connection_lost"])
        port.plug()
        async with driving({"driver": "line", "port": port.path}):
            await asyncio.sleep(0)  # cancelled while it opens
    assert open_descriptors() <= before


async def refusal(name):
    with pytest.raises(OpenError) as caught:
        async with open_port(str(name), 9600):
            pass
    return str(caught.value)


@in_event_loop
async def test_a_denied_port_names_the_group_to_join(tmp_path, monkeypatch):
    def deny(*arguments, **options):  # root is never denied, and the tests may run as root
        raise serial.SerialException(errno.EACCES, "could not open port")

    port = tmp_path / "ttyUSB0"
    port.touch()
    port.chmod(0o660)
    if os.geteuid() == 0:
        os.chown(port, 0, grp.getgrnam("tty").gr_gid)
    monkeypatch.setattr(serial, "Serial", deny)
    assert f"join the group {port.group()} " in await refusal(port)


@in_event_loop
async def test_other_ports_that_cannot_be_opened_say_why(tmp_path):
    (tmp_path / "file").touch()
    assert "check that it is a serial port" in await refusal(tmp_path / "file")
    assert "Connection refused; check the adapter" in await refusal(f"socket://127.0.0.1:{free_port()}")
    with scripted() as port:
        async with open_port(port.path, 9600):
            assert "is in use" in await refusal(port.path)


@pytest.mark.parametrize(
    "port",
    ["", "spy:///dev/ttyUSB0", "socket://127.0.0.1", "socket://127.0.0.1:x", "socket://u:secret@127.0.0.1:1"],
)
def test_a_malformed_port_is_refused_with_the_settings(port):
    with pytest.raises(ValidationError) as caught:
        registry.load("jbd").settings(driver="jbd", port=port)
    assert "secret" not in str(caught.value)


@contextlib.asynccontextmanager
async def network_adapter(scheme):
    """A JBD behind a TCP server, which speaks RFC 2217 through pyserial's own server side."""
    device, adapter = make_device("jbd"), SimpleNamespace(clients=[], uart=serial.serial_for_url("loop://"))

    async def serve(reader, writer):
        adapter.clients.append(writer)
        telnet = serial.rfc2217.PortManager(adapter.uart, writer) if scheme == "rfc2217" else None
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(1024):
                request = b"".join(telnet.filter(data)) if telnet else data
                reply = device.answer(request, reading(current_a=-0.01)) if len(request) == 7 else b""
                writer.write(b"".join(telnet.escape(reply)) if telnet else reply)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        adapter.url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield adapter


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
@in_event_loop
async def test_a_network_adapter_is_read_and_reconnected(scheme):
    async with network_adapter(scheme) as adapter:
        source = {"driver": "jbd", "port": adapter.url, "baud": 19_200, "poll_interval_s": 0.02}
        async with driving(source) as host:
            await until(lambda: host.samples)
            adapter.clients[0].close()
            await until(lambda: host.faults["connection_lost"])
            host.samples.clear()
            await until(lambda: host.samples)
    assert (host.samples[0].current_a, host.samples[0].cell_voltages_v) == (
        -0.01,
        CELLS_V,
    )  # FF FF is escaped
    assert adapter.uart.baudrate == (19_200 if scheme == "rfc2217" else 9600)
    assert not host.faults["driver_error"]


@in_event_loop
async def test_bytes_that_are_taken_ahead_of_the_loop_do_not_make_the_port_seem_gone():
    with scripted() as far:
        async with open_port(far.path, 9600) as port:
            taken = []
            for byte in (b"a", b"b", b"c"):
                port.watch(lambda: taken.append(port.take()))
                far.write(byte)
                select.select([port._descriptor], [], [], 10)
                await asyncio.sleep(0)  # the loop has now seen them, and this task runs first
                assert port.take() == byte
                await asyncio.sleep(0)
                assert port.take() == b""
            assert not taken
