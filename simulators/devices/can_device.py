"""What the simulated CAN devices share: a SocketCAN channel, or an slcan adapter on a pseudo-terminal.

The devices build their frames from the protocols' documents, and share no code with the decoders.
"""

import asyncio
import contextlib
import copy
import dataclasses
import re
import socket
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from drivers.codecs.can_frame import Frame
from drivers.contract import OpenError
from drivers.transports.can import Address, CanSettings, Link, connected
from simulators.devices.contract import Device, DeviceError, DeviceOptions
from simulators.devices.serial_device import SerialDevice
from simulators.reading import Reading

_FOREIGN_IDS = range(0x700, 0x780)
_LONGEST_COMMAND = 32
_SEND_COMMAND = re.compile(rb"(t[0-9A-F]{3}|T[0-9A-F]{8})([0-8])((?:[0-9A-F]{2})*)")


def slcan_line(frame: Frame) -> bytes:
    form = b"T%08X%d%b\r" if frame.extended else b"t%03X%d%b\r"
    return form % (frame.id, len(frame.data), frame.data.hex().upper().encode())


def _frame_to_send(line: bytes) -> Frame | None:
    """None for the commands that set the adapter up."""
    command = _SEND_COMMAND.fullmatch(line)
    if command is None or len(command[3]) != 2 * int(command[2]):
        return None
    return Frame(int(command[1][1:], 16), bytes.fromhex(command[3].decode()), extended=line.startswith(b"T"))


class _SlcanAdapter(SerialDevice):
    """Its line to the computer has a serial line's faults, but no checksum that could be wrong."""

    driver = "slcan"

    def __init__(self, options: DeviceOptions, on_frame: Callable[[Frame], None]) -> None:
        faults = copy.copy(options.faults)
        faults.names -= {"checksum"}
        super().__init__(dataclasses.replace(options, faults=faults))
        self._on_frame = on_frame
        self._unfinished = b""

    async def open(self) -> dict[str, Any]:
        path = (await super().open())["port"]
        return {"interface": "slcan", "channel": path, "options": {"sleep_after_open": 0}}

    async def show(self, reading: Reading) -> None:
        """An adapter only passes frames on."""

    def transmit(self, frames: Iterable[Frame]) -> None:
        if lines := b"".join(map(slcan_line, frames)):
            self._send(lines)

    def _receive(self, data: bytes) -> None:
        *lines, rest = (self._unfinished + data).split(b"\r")
        self._unfinished = rest[-_LONGEST_COMMAND:]
        for frame in filter(None, map(_frame_to_send, lines)):
            self._outbox.put_nowait(b"Z\r" if frame.extended else b"z\r")
            self._on_frame(frame)


class BusNode:
    """A node on one of python-can's buses. What cannot be sent is lost, as with no one to acknowledge it."""

    def __init__(
        self, interface: str, channel: str, wanted: frozenset[Address], on_frame: Callable[[Frame], None]
    ) -> None:
        self._settings = CanSettings(driver="simulated", interface=interface, channel=channel)
        self._wanted = wanted
        self._on_frame = on_frame
        self._outbox: asyncio.Queue[Frame] = asyncio.Queue(1024)
        self._stack = contextlib.AsyncExitStack()

    async def open(self) -> dict[str, Any]:
        try:
            link = await self._stack.enter_async_context(
                connected(self._settings, self._wanted, lambda *_: None)
            )
        except OpenError as error:
            raise DeviceError(str(error)) from None
        for job in (self._transmit, self._receive):
            self._stack.callback(asyncio.create_task(job(link)).cancel)
        return {"interface": self._settings.interface, "channel": self._settings.channel}

    async def close(self) -> None:
        await self._stack.aclose()

    def transmit(self, frames: Iterable[Frame]) -> None:
        with contextlib.suppress(asyncio.QueueFull):
            for frame in frames:
                self._outbox.put_nowait(frame)

    async def _transmit(self, link: Link) -> None:
        while True:
            with contextlib.suppress(OSError):
                await link.send(await self._outbox.get())

    async def _receive(self, link: Link) -> None:
        with contextlib.suppress(OSError):
            while True:
                self._on_frame(await link.receive())


class CanDevice(Device):
    """It uses SocketCAN only when `port` names a channel: a real bus may have an inverter that obeys it."""

    driver: ClassVar[str]
    faults: ClassVar[tuple[str, ...]] = ("noise", "split", "joined", "silence", "unplug", "late")
    requests: ClassVar[frozenset[Address]] = frozenset()

    def __init__(self, options: DeviceOptions, interface: str | None = None) -> None:
        super().__init__(options)
        if options.port in dict(socket.if_nameindex()).values():
            interface = "socketcan"
        self._wire: BusNode | _SlcanAdapter
        if interface and options.port:
            self._wire = BusNode(interface, options.port, self.requests, self.hear)
        else:
            self._wire = _SlcanAdapter(options, self.hear)

    async def open(self) -> dict[str, Any]:
        self.options.faults.outage()  # starts their clock
        return {"driver": self.driver, **await self._wire.open()}

    async def close(self) -> None:
        await self._wire.close()

    def hear(self, frame: Frame) -> None:
        """A device that talks unasked ignores what it hears."""

    def send(self, frames: list[Frame]) -> None:
        faults = self.options.faults
        if faults.strikes("noise"):  # another node's traffic
            frames = [Frame(faults.random.choice(_FOREIGN_IDS), faults.random.randbytes(8)), *frames]
        if not faults.outage():
            self._wire.transmit(frames)

    def limit_series(self, most: int) -> None:
        if self.options.series > most:
            raise DeviceError(f"this {self.driver} device has at most {most} cells; lower --series")
