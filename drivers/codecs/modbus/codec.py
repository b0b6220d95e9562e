"""Modbus RTU and Modbus TCP. Nothing here can build a write."""

import re
import struct
from collections.abc import Sequence

from drivers.codecs.bus import REFUSED, WRONG_DEVICE, Asked, BusCodec, Heard, Plan, Problem, Reply
from drivers.codecs.framing import FrameDecoder
from drivers.codecs.modbus.registers import COILS, Read, RegisterMap, Registers

WRITE_MANY = 0x10
REQUEST_BYTES = 8
_REFUSAL = 0x80
_BAD_RANGE_CODES = (2, 3)
_MOST_DATA_BYTES = 250
_LOST_REQUEST_BYTES = 6


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0xA001 * (value & 1)
    return value


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc(data: bytes) -> int:
    """Zero for a whole frame that is intact."""
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _CRC_TABLE[(value ^ byte) & 0xFF]
    return value


def with_crc(body: bytes) -> bytes:
    return body + crc(body).to_bytes(2, "little")


def _read_in(request: bytes) -> Read:
    return Read(*struct.unpack_from(">xBHH", request))


class ModbusCodec(FrameDecoder[Heard], BusCodec):
    header = re.compile(rb".[\x01\x03\x04\x10\x81\x83\x84].", re.DOTALL)
    header_bytes = 3

    def __init__(self, register_map: RegisterMap) -> None:
        super().__init__()
        self.has_cells = register_map.has_cells
        self._map = register_map
        self._awaited = b""
        self._is_ours = False
        self._skipped_bytes = 0
        self._too_long: dict[bytes, bool] = {}
        """Our requests that have a shorter form, and whether they were refused."""

    def plan(self, address: int | None, attempt: int = 0) -> Plan:
        unit, *groups = self._map.reads(address, attempt)
        measure, status = (tuple(self._request(unit, read) for read in reads) for reads in groups)
        return Plan(measure, status)

    def sending(self, request: bytes) -> bytes:
        self._awaited, self._is_ours = request, True
        return request

    def _request(self, unit: int, read: Read) -> bytes:
        request = with_crc(struct.pack(">BBHH", unit, read.function, read.first, read.size))
        if read.least_size and self._too_long.setdefault(request, False):
            return self._request(unit, Read(read.function, read.first, read.least_size))
        return request

    def _skip(self, count: int) -> None:
        """They may have been another master's next request, whose reply must not pass for the last's."""
        super()._skip(count)
        self._skipped_bytes += count
        if self._skipped_bytes >= _LOST_REQUEST_BYTES and not self._is_ours:
            self._awaited = b""

    def _frame_bytes(self, header: bytes) -> Sequence[int]:
        _, function, data_bytes = header
        if function & _REFUSAL:
            return (5,)
        if function == WRITE_MANY:
            return (8, 11, 13)  # an acknowledgement, or a request with one register or two
        if 0 < data_bytes <= _MOST_DATA_BYTES and (function == COILS or data_bytes % 2 == 0):
            return sorted((REQUEST_BYTES, 5 + data_bytes))
        return (REQUEST_BYTES,)

    def _is_sure_start(self, header: bytes) -> bool:
        return self._is_awaited(header) or (header[1], header[2]) in self._map.unasked

    def _is_intact(self, frame: bytes) -> bool:
        """Any eight bytes pass the CRC once in 65,536 times, which would be hourly on a busy bus."""
        is_possible = True
        if frame[1] == WRITE_MANY:
            is_possible = len(frame) == REQUEST_BYTES or 2 * frame[5] == frame[6] == len(frame) - 9
        elif len(frame) == REQUEST_BYTES and frame != self._awaited:
            is_possible = 0 < _read_in(frame).reply_bytes <= _MOST_DATA_BYTES and not self._is_awaited(frame)
        return is_possible and crc(frame) == 0

    def _is_request(self, frame: bytes) -> bool:
        return False  # a listener needs them

    def _decode(self, frame: bytes) -> Heard | None:
        if frame[1] == WRITE_MANY and len(frame) == REQUEST_BYTES:
            return Reply(frame[0])  # the acknowledgement of a write
        if frame[1] == WRITE_MANY or len(frame) == REQUEST_BYTES:
            self._is_ours = self._is_ours and frame == self._awaited
            self._awaited, self._skipped_bytes = frame, 0
            return Asked(frame)
        return self._reply(frame[:-2])

    def _is_awaited(self, reply: bytes) -> bool:
        unit, function, data_bytes = reply[:3]
        if self._awaited[:2] != bytes([self._map.asked_unit(unit), function & ~_REFUSAL]):
            return False
        return bool(function & _REFUSAL) or data_bytes == _read_in(self._awaited).reply_bytes

    def _reply(self, body: bytes) -> Reply:
        """`body` runs from the unit to the last byte of data."""
        address, function = self._map.asked_unit(body[0]), body[1]
        request = self._awaited if self._is_awaited(body) else None
        if not self._is_ours:
            self._awaited = b""
        first = _read_in(request).first if request else self._map.unasked.get((function, body[2]))
        if first is None:
            return Reply(address)
        if function & _REFUSAL:
            if request in self._too_long and body[2] in _BAD_RANGE_CODES:
                self._too_long[request] = True
            problem = Problem(REFUSED, f"refused to read from register {first:#06x} with code {body[2]}")
        elif readout := self._map.decode(address, Registers(function, first, body[3:])):
            return Reply(address, request, (readout,))
        else:
            detail = f"sent values that do not fit {self._map.name}'s map; `bms probe` names the right driver"
            problem = Problem(WRONG_DEVICE, detail)
        return Reply(address, request, problem=problem)


class ModbusTcpCodec(ModbusCodec):
    """For a gateway. Plans stay in the form of RTU, and are translated on their way."""

    header = re.compile(rb"..\x00\x00\x00[\x03-\xFD]", re.DOTALL)
    header_bytes = 6

    def __init__(self, register_map: RegisterMap) -> None:
        super().__init__(register_map)
        self._transaction = 0

    def sending(self, request: bytes) -> bytes:
        body = super().sending(request)[:-2]
        self._transaction = (self._transaction + 1) & 0xFFFF
        return struct.pack(">HHH", self._transaction, 0, len(body)) + body

    def _frame_bytes(self, header: bytes) -> Sequence[int]:
        return (6 + header[5],)

    def _is_sure_start(self, header: bytes) -> bool:
        return int.from_bytes(header[:2]) == self._transaction

    def _is_intact(self, frame: bytes) -> bool:
        return len(frame) == 9 + (0 if frame[7] & _REFUSAL else frame[8])

    def _decode(self, frame: bytes) -> Heard | None:
        is_latest = int.from_bytes(frame[:2]) == self._transaction
        return self._reply(frame[6:]) if is_latest else Reply(frame[6])
