"""The frames, and who asked what. Only 42h, 44h and Pylontech's 92h are built, which all only read."""

import contextlib
import functools
import re
import struct
from typing import NamedTuple

from drivers.codecs.bus import REFUSED, WRONG_DEVICE, Asked, BusCodec, Heard, Plan, Problem, Reply
from drivers.codecs.framing import BAD_FRAME, FrameDecoder
from drivers.codecs.readout import Readout
from drivers.codecs.tilde import measurements, status
from drivers.codecs.tilde.dialects import EG4, PACE, PYLONTECH, SEPLOS, Dialect, Parser

_MEASURE, _STATUS, _LIMITS, _SEPLOS_SUMMARY = 0x42, 0x44, 0x92, 0x5A
_ALL_PACKS = 0xFF
_COMMANDS = range(0x40, 0xE0)
"""Return codes lie on either side, but for two of Pylontech's."""
_PYLONTECH_ERRORS = (0x90, 0x91)
_SUMMARY_BYTES = 20
_MOST_KEPT_STATUSES = 256
_HEX_TEXT = re.compile(rb"~[0-9A-Fa-f]+\r")


class _Frame(NamedTuple):
    address: int
    code: int
    info: bytes
    kind: tuple[int, int]
    """The version and the device's type."""


def _fields(frame: bytes) -> _Frame:
    body = bytes.fromhex(frame[1:-5].decode())
    return _Frame(body[1], body[3], body[6:], (body[0], body[2]))


_request_fields = functools.lru_cache(maxsize=256)(_fields)


@functools.cache
def _length_word(characters: int) -> int:
    return -sum(characters >> shift & 0xF for shift in (0, 4, 8)) % 16 << 12 | characters


def _checksum(text: bytes) -> int:
    return -sum(text) & 0xFFFF


def _request(dialect: Dialect, to: int, command: int, about: int) -> bytes:
    info = b"%02X" % about if dialect.repeats_address else b""
    head = b"%02X%02X%02X%02X" % (dialect.version, to, dialect.device_type, command)
    text = head + b"%04X" % _length_word(len(info)) + info
    return b"~%s%04X\r" % (text, _checksum(text))


@functools.cache
def _plan(dialect: Dialect, address: int, is_of_stack: bool, has_answered: bool) -> Plan:
    to, about = address, address
    if is_of_stack:
        group = address & 0xF0 if dialect is PYLONTECH else 0
        # Pylontech's RS232 port counts from 1.
        to, about = 1 if address == 1 else group + (dialect.first_of_stack or 0), _ALL_PACKS
    requests = [_request(dialect, to, _STATUS, about)]
    # Another make may give 92h another meaning, so it waits for a reply in Pylontech's layout.
    if dialect is PYLONTECH and has_answered:
        requests.append(_request(dialect, address, _LIMITS, address))
    return Plan((_request(dialect, to, _MEASURE, about),), tuple(requests))


def _stack_records(dialect: Dialect, is_measurement: bool, count: int, body: bytes) -> list[bytes]:
    if dialect is PYLONTECH and is_measurement:
        records = []
        for _ in range(count):
            length = measurements.pylontech_record_bytes(body)
            records.append(body[:length])
            body = body[length:]
        return records
    length = len(body) // count
    return [body[place * length :][:length] for place in range(count)]


def _parsed(parse: Parser, address: int, record: bytes) -> Readout | None:
    try:
        return parse(address, record)
    except struct.error:
        return None


def _readouts(dialect: Dialect, parse: Parser, address: int, info: bytes) -> tuple[Readout, ...]:
    """Byte 1 counts the packs of a stack, but may be anything from one pack. So try it as a count first.

    Two sound records prove a stack. One that does not fit then keeps its place, and holds nothing.
    """
    count, body = info[1] if len(info) > 1 else 0, info[2:]
    if count > 1 and dialect.first_of_stack is not None:
        with contextlib.suppress(struct.error):
            records = _stack_records(dialect, parse is dialect.measurement, count, body)
            readouts = {at: _parsed(parse, at, record) for at, record in enumerate(records, address)}
            if sum(map(bool, readouts.values())) >= 2:
                return tuple(readout or Readout(address=at) for at, readout in readouts.items())
    readout = _parsed(parse, address, body)
    return (readout,) if readout else ()


class TildeCodec(FrameDecoder[Heard], BusCodec):
    header = re.compile(rb"~[0-9A-Fa-f]{12}")
    header_bytes = 13

    def __init__(self, dialect: Dialect, whole_stack: bool | None = None) -> None:
        """With `whole_stack` None, the first pack is asked for one that ignores its own address."""
        super().__init__()
        self._dialect = dialect
        self._whole_stack = whole_stack if dialect.first_of_stack is not None else False
        self._awaited = b""
        self._asked_addresses: set[int] = set()
        self._known_addresses: set[int] = set()
        self._statuses: dict[bytes, tuple[bytes, Reply]] = {}

    def plan(self, address: int | None, attempt: int = 0) -> Plan:
        address = address or 0
        is_of_stack = self._whole_stack or (self._whole_stack is None and attempt % 2 == 1)
        return _plan(self._dialect, address, is_of_stack, address in self._known_addresses)

    def sending(self, request: bytes) -> bytes:
        self._awaited = request
        self._asked_addresses.add(_request_fields(request).address)
        return request

    def _frame_bytes(self, header: bytes) -> int:
        length_word = int(header[9:], 16)
        characters = length_word & 0xFFF
        return 18 + characters if length_word == _length_word(characters) else 0

    def _is_intact(self, frame: bytes) -> bool:
        is_in_pairs = len(frame) % 2 == 0 and bool(_HEX_TEXT.fullmatch(frame))
        return is_in_pairs and _checksum(frame[1:-5]) == int(frame[-5:-1], 16)

    def _is_request(self, frame: bytes) -> bool:
        return False  # a listener needs them

    def _decode(self, frame: bytes) -> Heard | None:
        address, code, info, kind = _fields(frame)
        if code == _SEPLOS_SUMMARY and self._dialect is SEPLOS and len(info) >= _SUMMARY_BYTES:
            return Reply(address, None, (measurements.seplos_summary(address, info),))
        asked = _request_fields(self._awaited) if self._awaited else None
        if asked and asked.address == 0 and self._dialect is PACE and address not in self._asked_addresses:
            if code == 0 and asked.info == bytes([_ALL_PACKS]) and info[1:2] > b"\1":
                asked = asked._replace(address=address)  # a stack counts on from its first pack's own
            else:
                address = 0  # such a board answers under another address
        is_awaited = asked is not None and asked.address == address
        if code in _COMMANDS and not (
            is_awaited and self._dialect is PYLONTECH and code in _PYLONTECH_ERRORS
        ):
            return Asked(self.sending(frame))
        if code == 0 and not self._dialect.accepts(*kind):
            return Reply(address, self._awaited if is_awaited else None, problem=self._misfit(kind, info))
        if asked is None or not is_awaited:
            return Reply(
                address, None, self._measurements(address, info) if code == 0 else (), is_by_place=True
            )
        if code:
            problem = Problem(REFUSED, f"refused request {asked.code:02X}h with code {code:02X}h")
            return Reply(address, self._awaited, problem=problem)
        return self._answer(asked, kind, info)

    def _answer(self, asked: _Frame, kind: tuple[int, int], info: bytes) -> Reply:
        """A reply does not name its command, and may come in another's turn. Its layout decides."""
        dialect, address = self._dialect, asked.address
        # On its RS232 port, the first pack passes on a request for the pack that INFO names.
        is_passed_on = dialect is PACE and len(asked.info) == 1 and asked.info[0] not in (0, _ALL_PACKS)
        about = asked.info[0] if is_passed_on else address
        if (last := self._statuses.get(self._awaited)) and last[0] == info:  # it seldom changes
            return last[1]
        if readouts := self._measurements(about, info):
            return Reply(
                address, self._awaited if asked.code == _MEASURE else None, readouts, is_by_place=True
            )
        if asked.code == _STATUS:
            readouts = _readouts(dialect, dialect.status, about, info)
        elif asked.code == _LIMITS and dialect is PYLONTECH and 10 <= len(info) <= 16:
            readouts = (status.pylontech_limits(address, info),)
        elif asked.code == _MEASURE and not _readouts(dialect, dialect.status, about, info):
            return Reply(address, self._awaited, problem=self._misfit(kind, info))
        reply = Reply(address, self._awaited if readouts else None, readouts, is_by_place=True)
        if readouts and len(self._statuses) < _MOST_KEPT_STATUSES:
            self._statuses[self._awaited] = info, reply
        return reply

    def _measurements(self, address: int, info: bytes) -> tuple[Readout, ...]:
        readouts = _readouts(self._dialect, self._dialect.measurement, address, info)
        for readout in readouts:
            if readout.current_a is None:
                self.faults[BAD_FRAME] += 1
            else:
                self._known_addresses.add(readout.address)
        return readouts

    def _misfit(self, kind: tuple[int, int], info: bytes) -> Problem:
        fitting = (
            d
            for d in (PYLONTECH, SEPLOS, PACE, EG4)
            if d.accepts(*kind) and _readouts(d, d.measurement, 0, info)
        )
        other = next(fitting, None)
        remedy = f'try driver = "{other.name.lower()}"' if other else "`bms probe` names the right driver"
        return Problem(WRONG_DEVICE, f"sent values that do not fit {self._dialect.name}'s layout; {remedy}")
