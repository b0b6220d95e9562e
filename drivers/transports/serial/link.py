"""A port and a codec together: listening, asking, and counting what goes wrong."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import Generic, Protocol, TypeVar

from drivers.codecs.framing import BAD_CHECKSUM, BAD_FRAME, ECHO, NOISE, Decoder, Message
from drivers.transports.serial.port import Port, open_port
from drivers.transports.serial.settings import SerialSettings
from drivers.transports.serial.steps import Result, Steps, run_steps

Answer = TypeVar("Answer")

# Bytes gather in the kernel between reads. Waking for each one would cost a noisy port most of a core.
_READ_GAP_S = 0.02
_NOISY_READ_GAP_S = 0.15
_NOISY_AFTER_S = 0.25
_LONGEST_BURST_S = 0.3
_FRAME_EXPIRES_S = 2.0

# Never the bytes themselves: a JK frame holds a password.
_DETAILS = {
    NOISE: "skipped bytes that belong to no frame; if it goes on, check the speed and the ground wire",
    BAD_CHECKSUM: "dropped a frame with a bad checksum",
    BAD_FRAME: "dropped a frame that does not fit the protocol",
    ECHO: "skipped the echo of a request, which is normal on two-wire RS485",
}


class FaultSink(Protocol):
    def fault(self, reason: str, detail: str) -> None: ...


class Link(Generic[Message]):
    def __init__(
        self, port: Port, decoder: Decoder[Message], settings: SerialSettings, host: FaultSink
    ) -> None:
        self.tap: Callable[[bytes], None] | None = None
        """Is shown all that arrives."""
        self._port = port
        self._decoder = decoder
        self._name = settings.port
        self._host = host
        self.heard_s = self._understood_s = time.monotonic()
        """When the last byte came, by the monotonic clock."""
        self._next_read_s = 0.0
        self._awaits_reply = False

    def send(self, request: bytes) -> None:
        """An unfinished frame is given up, since it cannot be the answer."""
        self._decoder.flush()
        if self._decoder.faults:
            self._report()
        self._port.write(request)
        self._next_read_s, self._awaits_reply = 0.0, True

    async def run(self, steps: Steps[Result]) -> Result:
        return await run_steps(steps, self._port)

    def receiving(self, until_s: float) -> Steps[list[Message]]:
        """The next messages, or none by this monotonic time. If it has passed, only what has come is read."""
        now_s = time.monotonic()
        while True:
            if now_s < until_s:
                yield (
                    (until_s, True)
                    if now_s >= self._next_read_s
                    else (min(self._next_read_s, until_s), False)
                )
            if (messages := self._decode()) or (now_s := time.monotonic()) >= until_s:
                return messages

    async def receive(self, timeout_s: float) -> list[Message]:
        return await self.run(self.receiving(time.monotonic() + timeout_s))

    async def listen(self, silence_s: float) -> list[Message]:
        """The next messages of a device that talks unasked. Each `silence_s` with none is a fault."""
        while not (messages := await self.receive(silence_s)):
            self._host.fault("silence", f"{self._name}: nothing readable; check the cable and the speed")
        return messages

    async def idle(self, until_s: float) -> None:
        """Wait, and drop whatever comes unasked."""
        while (left_s := until_s - time.monotonic()) > 0:
            await self.receive(left_s)

    async def ask(
        self, request: bytes, pick: Callable[[Message], Answer | None], timeout_s: float, quiet_s: float
    ) -> Answer | None:
        """Send the request once the line has been quiet, and give the reply that `pick` accepts."""
        await self._clear(quiet_s)
        self.send(request)
        deadline_s = time.monotonic() + timeout_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            picked = map(pick, await self.receive(left_s))
            if answers := [answer for answer in picked if answer is not None]:
                return answers[-1]  # any before it answer earlier requests
        self._host.fault("no_reply", f"{self._name}: no reply; the board may be asleep, or its cable loose")
        return None

    async def _clear(self, quiet_s: float) -> None:
        """Drop all that came before a request, since it cannot be the answer."""
        deadline_s = time.monotonic() + _LONGEST_BURST_S
        self._decode()
        while (left_s := min(self.heard_s + quiet_s, deadline_s) - time.monotonic()) > 0:
            await asyncio.sleep(max(left_s, self._next_read_s - time.monotonic()))
            self._decode()

    def _decode(self) -> list[Message]:
        data = self._port.take()
        if not data:
            return []
        if self.tap:
            self.tap(data)
        now_s = time.monotonic()
        quiet_s, self.heard_s = now_s - self.heard_s, now_s
        if quiet_s > (_FRAME_EXPIRES_S if self._decoder.pending_bytes else _NOISY_AFTER_S):
            self._decoder.flush()
        messages = self._decoder.feed(data)
        if messages or quiet_s > _NOISY_AFTER_S:
            self._understood_s = now_s
        is_noisy = now_s - self._understood_s > _NOISY_AFTER_S
        self._next_read_s = now_s + (_NOISY_READ_GAP_S if is_noisy else _READ_GAP_S)
        if messages and self._awaits_reply:  # quiet should follow, which one wait serves better than two
            self._next_read_s, self._awaits_reply = 0.0, False
        if self._decoder.faults:
            self._report()
        return messages

    def _report(self) -> None:
        """One fault for each reason and read, so that a flood cannot swamp the host."""
        for reason in self._decoder.faults:
            self._host.fault(reason, f"{self._name}: {_DETAILS.get(reason) or self._decoder.complaint}")
        self._decoder.faults.clear()


@contextlib.asynccontextmanager
async def open_link(
    decoder: Decoder[Message], settings: SerialSettings, host: FaultSink
) -> AsyncIterator[Link[Message]]:
    async with open_port(settings.port, settings.baud) as port:
        yield Link(port, decoder, settings, host)
