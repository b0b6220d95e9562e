"""Tries every serial protocol on one port. It listens first, and sends nothing where another master talks."""

import contextlib
from collections.abc import AsyncIterator, Callable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from drivers import registry
from drivers.codecs import jbd, jk
from drivers.probe.census import take_census
from drivers.probe.evidence import Evidence, Finding
from drivers.probe.makes import MAKES, Call
from drivers.probe.survey import Stack, Survey
from drivers.probe.wire import LineTakenError, Wire
from drivers.transports.serial.port import open_port

SPEEDS = (9600, 115_200, 19_200, 57_600, 38_400)
_MODBUS_TCP_PORT = ":502"

# In units of the caller's patience, which is about the longest pause of a device that talks unasked.
_LISTEN_TO_NOISE = 1.2
_LISTEN = 4.8
_LISTEN_TO_STACK = 35.0
_REPLY = 0.3
_SURE_REPLY = 0.6

_ROUNDS = 2  # the request that wakes a board is lost
_ROUNDS_OF_A_STACK = 3  # the first may be cut, and one frame lost
_TRAFFIC_BYTES = 32


class BusyError(Exception):
    """Someone else uses the line, and no reading can be overheard. The message is one line."""


class Way(NamedTuple):
    baud: int
    is_gateway: bool = False


Found = tuple[Finding | Stack, int]
"""With the speed."""


class Scan:
    def __init__(
        self, port: str, baud: int | None, patience_s: float, reading_count: int, say: Callable[[str], None]
    ) -> None:
        self._is_socket = port.startswith("socket://")  # its speed is set in the adapter
        speeds = (baud,) if baud else SPEEDS[:1] if self._is_socket else SPEEDS
        self.heard = {speed: Evidence() for speed in speeds}
        self._port = port
        self._patience_s = patience_s * (2 if self._is_socket else 1)
        self._reading_count = reading_count
        self._say = say

    async def run(self, ask_anyway: bool = False) -> Found | None:
        if found := await self._listen_at_each_speed(ask_anyway):
            return found
        if not ask_anyway and any(evidence.is_text for evidence in self.heard.values()):
            return None
        try:
            return await self._ask_at_each_speed()
        except LineTakenError:
            self._say("Another master has spoken, so nothing more is sent")
            self._patience_s *= _LISTEN
            if found := await self._listen_at_each_speed(ask_anyway=False):
                return found
            raise BusyError(self._busy("another master asks now and then, and no reading came")) from None

    @contextlib.asynccontextmanager
    async def _wire(self, way: Way, doing: str) -> AsyncIterator[Wire]:
        where = " as Modbus TCP" if way.is_gateway else "" if self._is_socket else f" at {way.baud} baud"
        self._say(f"{doing} {self._port}{where}")
        source: dict[str, Any] = {"port": self._port} | ({"framing": "tcp"} if way.is_gateway else {})
        makes = (
            make for make in MAKES if source.keys() <= registry.load(make.driver).settings.model_fields.keys()
        )
        async with open_port(self._port, way.baud) as port:
            yield Wire(port, self.heard[way.baud], [Survey(make, source) for make in makes])

    def _busy(self, what: str) -> str:
        return (
            f"{self._port} is in use: {what}. A second master would corrupt that traffic, so use a port that "
            "nothing else polls, or add --ask if you are sure"
        )

    async def _listen_at_each_speed(self, ask_anyway: bool) -> Found | None:
        for baud, evidence in self.heard.items():
            async with self._wire(Way(baud), "Listening to") as wire:
                if found := await self._listen(wire):
                    return found, baud
                if _has_frames(wire) and not ask_anyway:
                    raise BusyError(
                        self._busy("another master polls it, but for no reading that is known here")
                    )
            if not any(heard.byte_count >= _TRAFFIC_BYTES or heard.is_text for heard in self.heard.values()):
                return None  # traffic would show as bytes at any speed
            if evidence.is_text:
                break
        if not (ask_anyway or any(evidence.is_text for evidence in self.heard.values())):
            raise BusyError(
                self._busy("bytes come unasked, in no known protocol; or the ground wire is loose")
            )
        return None

    async def _listen(self, wire: Wire) -> Finding | Stack | None:
        evidence, patience_s = wire.evidence, self._patience_s

        def is_known() -> bool:
            return bool(evidence.finding()) or _has_frames(wire)

        def is_complete() -> bool:
            rounds = max(_ROUNDS_OF_A_STACK, self._reading_count)
            return any(
                len(readings) > rounds for survey in wire.surveys for readings in survey.readings.values()
            )

        await wire.hear(_LISTEN_TO_NOISE * patience_s, is_known)
        if evidence.is_text or evidence.byte_count < _TRAFFIC_BYTES:
            await wire.hear(_LISTEN * patience_s, is_known)
        if not _has_frames(wire):
            return evidence.finding() or (evidence.best_guess() if evidence.is_text else None)
        self._say("Another master polls this line, so it is only listened to")
        await wire.hear(_LISTEN_TO_STACK * patience_s, is_complete)
        best = max(wire.surveys, key=_worth)
        return best.stack(mode="listen") if best.readings else None

    async def _ask_at_each_speed(self) -> Found | None:
        ways = [Way(baud) for baud in self.heard]
        if self._is_socket:
            ways.insert(0 if self._port.endswith(_MODBUS_TCP_PORT) else 1, Way(ways[0].baud, is_gateway=True))
        for is_usual in (True, False):
            for way in ways:
                if not (is_usual or any(self._suits(make.speeds, way) for make in MAKES)):
                    continue
                try:
                    async with self._wire(
                        way, "Asking on" if is_usual else "Trying every address on"
                    ) as wire:
                        if found := await self._ask(wire, way, is_usual):
                            return found, way.baud
                except OSError:
                    if not self._is_socket:  # a gateway may hang up on what is not its protocol
                        raise
        return None

    def _suits(self, speeds: tuple[int, ...], way: Way) -> bool:
        return way.baud in speeds or len(self.heard) == 1

    async def _ask(self, wire: Wire, way: Way, is_usual: bool) -> Finding | Stack | None:
        reply_s = _REPLY * self._patience_s
        boards = [jbd.read_request(jbd.STATUS), jk.READ_ALL_REQUEST] * _ROUNDS
        for request in boards if is_usual and not way.is_gateway else ():
            await wire.send(request, reply_s, wire.evidence.finding)
            if finding := wire.evidence.finding():
                return finding
        surveys = [survey for survey in wire.surveys if self._suits(survey.make.speeds, way)]
        last_calls: dict[Survey, Call] = {}
        for survey, call in _calls(surveys, is_usual):
            last_calls[survey] = call
            await wire.ask(survey, survey.codec.plan(*call).measure[0], reply_s)
            # Any that was asked, since a slow pack's reply may come in another's turn.
            if first := next((asked for asked in last_calls if asked.answering), None):
                self._say(f"Found a {first.make.driver} device; looking for every address")
                sure_s = _SURE_REPLY * self._patience_s
                stack = await take_census(wire, first, last_calls[first], sure_s, self._reading_count)
                return stack if stack.readings else None
        evidence = wire.evidence  # a slow device may have begun to talk meanwhile
        return evidence.finding() or (evidence.best_guess() if evidence.is_text else None)


def _calls(surveys: list[Survey], is_usual: bool) -> Iterator[tuple[Survey, Call]]:
    """The makes take turns, so that a low address of any is found soon."""
    lists = (
        [(s, call) for call in (s.make.usual_calls if is_usual else s.make.other_calls)] for s in surveys
    )
    return (pair for turn in zip_longest(*lists) for pair in turn if pair)


def _has_frames(wire: Wire) -> bool:
    return any(survey.heard_frames for survey in wire.surveys)


def _worth(survey: Survey) -> tuple[int, int]:
    latest = [readings[-1] for readings in survey.readings.values()]
    return sum(bool(readout.cell_voltages_v) for readout in latest), len(latest)
