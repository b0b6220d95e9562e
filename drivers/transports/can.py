"""The CAN transport: any of python-can's interfaces, seen from the event loop."""

import asyncio
import contextlib
import errno
import fcntl
import math
import os
import threading
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import can
from pydantic import Field, field_validator

from drivers.codecs.can_frame import Frame, FrameError
from drivers.codecs.slcan import SlcanDecoder
from drivers.contract import OpenError, SourceSettings

_BACKLOG_FRAMES = 4096
_RECEIVE_TIMEOUT_S = 0.25
_SEND_TIMEOUT_S = 1.0
_NOISE_PAUSE_S = 0.2
_PURE_NOISE_LINES = 4
_SURVEY_S = 3.0
_MAX_SURVEYED_IDS = 48

Address = tuple[int, bool]
"""An id, and whether it is extended."""


class CanSettings(SourceSettings):
    """`docs/can.md` explains each."""

    interface: str = "socketcan"
    channel: str | int = "can0"
    bitrate: int = Field(default=500_000, gt=0)
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)

    @field_validator("interface")
    @classmethod
    def _is_known(cls, interface: str) -> str:
        if interface not in can.VALID_INTERFACES:
            raise ValueError(
                f"{interface!r} is unknown; choose from {', '.join(sorted(can.VALID_INTERFACES))}"
            )
        return interface

    @field_validator("options")
    @classmethod
    def _repeat_nothing(cls, options: dict[str, Any]) -> dict[str, Any]:
        for name in options.keys() & {"interface", "channel", "bitrate", "can_filters", "ignore_config"}:
            raise ValueError(f"{name} does not belong under options; remove it there")
        return options


class Link:
    """An open bus. `receive` and `send` raise `OSError` once it has failed.

    It first hears every frame, so that it can say what is on a bus that lacks the `needed` one.
    """

    def __init__(
        self,
        bus: can.BusABC,
        wanted: Collection[Address],
        on_fault: Callable[[str, str], None],
        needed: Address | None = None,
    ) -> None:
        self._bus = bus
        self._wanted = wanted
        self._needed = wanted if needed is None else [needed]
        self._surveyed: set[Address] | None = set()
        self._survey_ends_s = math.inf
        self._on_fault = on_fault
        self._loop = asyncio.get_running_loop()
        self._frames: asyncio.Queue[Frame | OSError] = asyncio.Queue()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._decoder = SlcanDecoder()
        self._damaged_in_a_row = 0
        self._descriptor = _slcan_descriptor(bus)
        if self._descriptor is None:
            self._thread = threading.Thread(target=self._receive_in_thread, name="can", daemon=True)
            self._thread.start()
        else:
            self._watch_slcan()

    async def receive(self) -> Frame:
        frame = await self._frames.get()
        if isinstance(frame, OSError):
            self._frames.put_nowait(frame)
            raise frame
        return frame

    async def receive_within(self, timeout_s: float) -> Frame | None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self.receive()
        return None

    async def send(self, frame: Frame) -> None:
        message = can.Message(arbitration_id=frame.id, data=frame.data, is_extended_id=frame.extended)
        try:
            await asyncio.to_thread(self._bus.send, message, _SEND_TIMEOUT_S)
        except Exception as error:  # each interface has errors of its own
            raise OSError(f"cannot send ({error}); check the wiring, the terminators and bitrate") from error

    def discard_waiting(self) -> None:
        while not self._frames.empty():
            if isinstance(error := self._frames.get_nowait(), OSError):
                raise error

    async def close(self) -> None:
        self._closing.set()
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
        await asyncio.shield(self._loop.run_in_executor(None, _shut_down, self._bus, self._thread))

    def _accept(self, frame: Frame) -> None:
        if self._surveyed is not None:
            self._survey((frame.id, frame.extended), self._surveyed)
        if (frame.id, frame.extended) not in self._wanted:
            return
        if self._frames.qsize() < _BACKLOG_FRAMES:
            self._frames.put_nowait(frame)
        else:
            self._on_fault("overrun", "CAN frames arrive faster than they can be decoded")

    def _survey(self, address: Address, surveyed: set[Address]) -> None:
        now_s = self._loop.time()
        self._survey_ends_s = min(self._survey_ends_s, now_s + _SURVEY_S)
        if address not in self._needed:
            if len(surveyed) < _MAX_SURVEYED_IDS:
                surveyed.add(address)
            if now_s < self._survey_ends_s:
                return
            self._on_fault(
                "unknown_frames",
                f"CAN frames arrive, with the ids {_listed(surveyed)}, but not {_listed(self._needed)}; "
                "set the battery to the protocol that this driver reads, or choose another driver",
            )
        self._surveyed = None
        with contextlib.suppress(can.CanError, OSError):  # filters only save work
            self._bus.set_filters(
                [
                    {"can_id": number, "can_mask": 0x1FFFFFFF, "extended": long}
                    for number, long in self._wanted
                ]
            )

    def _watch_slcan(self) -> None:
        if self._descriptor is not None and not self._closing.is_set():
            self._loop.add_reader(self._descriptor, self._read_slcan, self._descriptor)

    def _read_slcan(self, descriptor: int) -> None:
        """python-can's own reader polls every millisecond, and one stray byte jams its buffer for good."""
        try:
            if not (data := os.read(descriptor, 4096)):
                raise OSError("the adapter is gone")
        except BlockingIOError:
            return
        except OSError as error:
            self._loop.remove_reader(descriptor)
            self._frames.put_nowait(error)
            return
        frames, damaged = self._decoder.feed(data)
        for frame in frames:
            self._accept(frame)
        self._damaged_in_a_row = 0 if frames else self._damaged_in_a_row + damaged
        if damaged:
            self._on_fault("noise", "the adapter sent a damaged line; check its cable and tty_baudrate")
            if self._damaged_in_a_row >= _PURE_NOISE_LINES:  # let it pile up, to skip it in fewer reads
                self._loop.remove_reader(descriptor)
                self._loop.call_later(_NOISE_PAUSE_S, self._watch_slcan)

    def _receive_in_thread(self) -> None:
        call = self._loop.call_soon_threadsafe
        room = threading.Semaphore(_BACKLOG_FRAMES)  # while the loop is held up, the adapter's queue fills

        def hand_over(message: can.Message) -> None:
            room.release()
            if message.is_error_frame:
                self._on_fault("bus_error", "error frame; check the wiring, the terminators and bitrate")
            elif not message.is_remote_frame:
                self._accept(Frame(message.arbitration_id, bytes(message.data), message.is_extended_id))

        try:
            while not self._closing.is_set():
                message = self._bus.recv(_RECEIVE_TIMEOUT_S)
                if message is not None and room.acquire(timeout=_RECEIVE_TIMEOUT_S):
                    call(hand_over, message)
        except Exception as error:
            with contextlib.suppress(RuntimeError):  # the loop has ended
                call(self._frames.put_nowait, OSError(f"cannot receive ({error}); check that the bus is up"))


def _listed(addresses: Collection[Address]) -> str:
    return ", ".join(f"0x{number:03X}" for number, _ in sorted(addresses))


@contextlib.asynccontextmanager
async def connected(
    settings: CanSettings,
    wanted: Collection[Address],
    on_fault: Callable[[str, str], None],
    needed: Address | None = None,
) -> AsyncIterator[Link]:
    """A link that receives the `wanted` frames only."""
    with _locked(settings):
        opening = asyncio.get_running_loop().run_in_executor(None, _open, settings)
        try:
            bus = await asyncio.shield(opening)
        except asyncio.CancelledError:
            with contextlib.suppress(OpenError):
                _shut_down(await opening)
            raise
        link = Link(bus, wanted, on_fault, needed)
        try:
            yield link
        finally:
            await link.close()


async def listen(
    settings: CanSettings,
    wanted: Collection[Address],
    on_frame: Callable[[Frame], None],
    on_fault: Callable[[str, str], None],
    needed: Address,
) -> None:
    """Pass on frames until the bus fails, and send none. `on_frame` may raise `FrameError`."""
    async with connected(settings, wanted, on_fault, needed) as link:
        while True:
            try:
                on_frame(await link.receive())
            except FrameError as error:
                on_fault(error.reason, str(error))


@contextlib.contextmanager
def _locked(settings: CanSettings) -> Iterator[None]:
    """Before python-can opens an slcan adapter, which sets its rate and makes it active."""
    path = str(settings.channel).partition("@")[0]
    with contextlib.ExitStack() as stack:
        if settings.interface == "slcan" and "://" not in path:
            try:
                descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OpenError(f"{path} is in use; to share the adapter, attach it with slcand") from None
            except OSError as error:
                raise OpenError(f"cannot open {path}: {_explain(error, settings)}") from error
        yield


def _open(settings: CanSettings) -> can.BusABC:
    options: dict[str, Any] = {"bitrate": settings.bitrate, **settings.options}
    channel = str(settings.channel) if settings.interface in ("slcan", "socketcan") else settings.channel
    try:
        return can.Bus(channel, settings.interface, ignore_config=True, **options)
    except Exception as error:
        raise OpenError(f"cannot open {channel}: {_explain(error, settings)}") from error


def _explain(error: Exception, settings: CanSettings) -> str:
    cause = error.__cause__ or error
    number = getattr(cause, "errno", None)
    if settings.interface == "socketcan" and number:
        bring_up = f"ip link set {settings.channel} up type can bitrate {settings.bitrate}"
        return f"{os.strerror(number)}; check that `ip link` lists it, then run `sudo {bring_up}`"
    if number == errno.EACCES:
        return f"permission denied; join the group that owns it: sudo usermod -aG {_group(settings)} $USER"
    if number == errno.ENOENT:
        return "it does not exist; plug the adapter in, and use its name under /dev/serial/by-id"
    return f"{cause}; check channel, bitrate and options against python-can's page on {settings.interface}"


def _group(settings: CanSettings) -> str:
    try:
        return Path(str(settings.channel).partition("@")[0]).group()
    except (OSError, KeyError):
        return "dialout"


def _slcan_descriptor(bus: can.BusABC) -> int | None:
    if type(bus).__name__ != "slcanBus":
        return None
    try:
        return bus.fileno()
    except (NotImplementedError, can.CanError):  # rfc2217:// has none
        return None


def _shut_down(bus: can.BusABC, reader: threading.Thread | None = None) -> None:
    if reader:
        reader.join(4 * _RECEIVE_TIMEOUT_S)
    with contextlib.suppress(Exception):
        bus.shutdown()
    # An unplugged slcan adapter fails to shut down before its port is closed, and would keep its name taken.
    if port := getattr(bus, "serialPortOrig", None):
        with contextlib.suppress(OSError):
            port.close()
