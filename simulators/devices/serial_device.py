"""What the simulated serial devices share: a port, and the faults of a serial line.

The devices build their frames from the protocols' documents, and share no code with the decoders.
"""

import asyncio
import re
from abc import abstractmethod
from typing import Any, ClassVar

from simulators.devices.contract import Device, DeviceError, DeviceOptions
from simulators.devices.terminal import Terminal
from simulators.reading import Reading

_OUTAGE_CHECK_S = 0.05
_SPLIT_PAUSE_S = 0.03
_FASTEST_POLL_S = 0.02
_SHORTEST_TIMEOUT_S = 0.2


def steps(value: float, step: float, low: int, high: int) -> int:
    """`value` in a wire's whole steps. A field that is too small for it saturates."""
    return min(max(round(value / step), low), high)


def cell_millivolts(reading: Reading) -> list[int]:
    """A board reports 0 mV for a cell that it cannot read."""
    return [steps(cell_v or 0, 0.001, 0, 0xFFFF) for cell_v in reading.cell_voltages_v]


class SerialDevice(Device):
    """A device that talks unasked."""

    driver: ClassVar[str]
    faults: ClassVar[tuple[str, ...]] = ("noise", "split", "joined", "checksum", "silence", "unplug", "late")

    def __init__(self, options: DeviceOptions) -> None:
        super().__init__(options)
        self._terminal: Terminal | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._outbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._held = b""

    async def open(self) -> dict[str, Any]:
        self._terminal = terminal = Terminal(self.options.port, self._receive)
        self._follow_outage(terminal)
        self._tasks = [asyncio.create_task(job(terminal)) for job in (self._watch, self._transmit)]
        return {"driver": self.driver, "port": terminal.path}

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._terminal:
            self._terminal.close()

    def _receive(self, data: bytes) -> None:
        """Such a device ignores what it is sent."""

    def _send(self, frame: bytes) -> None:
        faults = self.options.faults
        if faults.outage():
            self._held = b""
            return
        if faults.strikes("checksum"):
            damaged = bytearray(frame)
            damaged[faults.random.randrange(len(frame))] ^= 1 << faults.random.randrange(8)
            frame = bytes(damaged)
        if faults.strikes("noise"):
            frame = faults.random.randbytes(faults.random.randint(1, 24)) + frame
        if not self._held and faults.strikes("joined"):
            self._held = frame
        else:
            self._outbox.put_nowait(self._held + frame)
            self._held = b""

    def _follow_outage(self, terminal: Terminal) -> None:
        if self.options.faults.outage() in ("unplug", "late"):
            terminal.unplug()
        else:
            terminal.plug()

    async def _watch(self, terminal: Terminal) -> None:
        while not self.options.faults.names.isdisjoint({"unplug", "late"}):
            await asyncio.sleep(_OUTAGE_CHECK_S)
            self._follow_outage(terminal)

    async def _transmit(self, terminal: Terminal) -> None:
        faults = self.options.faults
        while True:
            data = await self._outbox.get()
            if self._outbox.empty() and faults.strikes("split"):
                cut = faults.random.randrange(1, len(data))
                terminal.write(data[:cut])
                await asyncio.sleep(_SPLIT_PAUSE_S)
                data = data[cut:]
            terminal.write(data)


class PolledDevice(SerialDevice):
    """A board that answers requests with its latest reading."""

    faults = (*SerialDevice.faults, "echo", "sleep")
    max_series: ClassVar[int]
    request: ClassVar[re.Pattern[bytes]]

    def __init__(self, options: DeviceOptions) -> None:
        super().__init__(options)
        self._reading: Reading | None = None
        self._received = b""
        self._is_asleep = False

    @abstractmethod
    def answer(self, request: bytes, reading: Reading) -> bytes:
        """The reply to a request, or nothing if the board would ignore it."""

    def _answer_now(self, request: bytes) -> bytes:
        return self.answer(request, self._reading) if self._reading else b""

    async def open(self) -> dict[str, Any]:
        if self.options.series > self.max_series:
            raise DeviceError(f"a {self.driver} board has at most {self.max_series} cells; lower --series")
        source = await super().open()
        if (speed := self.options.speed) > 1:
            source["poll_interval_s"] = max(1 / speed, _FASTEST_POLL_S)
            source["reply_timeout_s"] = max(1 / speed, _SHORTEST_TIMEOUT_S)
        return source

    async def show(self, reading: Reading) -> None:
        self._reading = reading

    def _receive(self, data: bytes) -> None:
        self._received += data
        while request := self.request.search(self._received):
            self._received = self._received[request.end() :]
            self._serve(request[0])
        self._received = self._received[-32:]

    def _serve(self, request: bytes) -> None:
        faults = self.options.faults
        if "echo" in faults.names:  # an adapter that echoes does so every time, even with the board asleep
            self._outbox.put_nowait(request)
        was_asleep, self._is_asleep = self._is_asleep, faults.outage() == "sleep"
        # The request that wakes the board is lost.
        if not was_asleep and (reply := self._answer_now(request)):
            self._send(reply)
