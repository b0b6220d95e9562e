"""JK's PB series on RS485: its own frames of 300 bytes, among those of Modbus."""

import re
import struct
from collections.abc import Sequence

from drivers.codecs.bus import Heard, Plan, Reply
from drivers.codecs.modbus.codec import REQUEST_BYTES, WRITE_MANY, ModbusCodec, crc, with_crc
from drivers.codecs.modbus.maps.jk import LIVE, SETTINGS, JkMap
from drivers.codecs.modbus.registers import HOLDING, Registers
from drivers.codecs.readout import adds_up

_START = b"\x55\xaa\xeb\x90"
_FRAME_BYTES = 300
_TABLES = {0x01: SETTINGS, 0x02: LIVE}
"""By a frame's type. The third holds passwords, and is never read."""
_TRIGGERS = {SETTINGS: 0x161E, LIVE: 0x1620}


def _trigger(address: int, table: int) -> bytes:
    """Formally a write, though it stores nothing."""
    return with_crc(struct.pack(">BBHHBH", address, WRITE_MANY, _TRIGGERS[table], 1, 2, 0))


class JkPbCodec(ModbusCodec):
    """A frame holds no address. The acknowledgement right behind it does, so the two are read as one."""

    header = re.compile(re.escape(_START[:3]) + b"|" + ModbusCodec.header.pattern, re.DOTALL)

    def __init__(self, trigger: bool = False) -> None:
        super().__init__(JkMap())
        self._sends_trigger = trigger

    def plan(self, address: int | None, attempt: int = 0) -> Plan:
        if not address:
            return Plan(())  # the master's, which is Modbus's address for all
        if self._sends_trigger:
            return Plan((_trigger(address, LIVE),), (_trigger(address, SETTINGS),))
        return super().plan(address, attempt)

    def at_timeout(self) -> list[Reply]:
        """A whole frame that our trigger drew, and that no acknowledgement gave to another pack."""
        request, frame, rest = self._awaited, self._buffer[:_FRAME_BYTES], self._buffer[_FRAME_BYTES:]
        if not self._is_ours or len(frame) < _FRAME_BYTES or any(rest):
            return []
        completed = frame + with_crc(request[:6])
        reply = self._decode(completed) if frame.startswith(_START) and self._is_intact(completed) else None
        if not (isinstance(reply, Reply) and reply.readouts):
            return []
        self._buffer = b""
        return [reply] if request == _trigger(reply.address, _TABLES[frame[4]]) else []

    def _frame_bytes(self, header: bytes) -> Sequence[int]:
        if header == _START[:3]:
            return [_FRAME_BYTES + gap + REQUEST_BYTES for gap in (0, 1)]
        return super()._frame_bytes(header)

    def _is_sure_start(self, header: bytes) -> bool:
        return header == _START[:3] or super()._is_sure_start(header)

    def _is_intact(self, frame: bytes) -> bool:
        if not frame.startswith(_START[:3]):
            return super()._is_intact(frame)
        *covered, checksum = frame[:_FRAME_BYTES]
        gap, acknowledgement = frame[_FRAME_BYTES:-REQUEST_BYTES], frame[-REQUEST_BYTES:]
        is_acknowledged = not any(gap) and acknowledgement[1] == WRITE_MANY and crc(acknowledgement) == 0
        return frame.startswith(_START) and sum(covered) & 0xFF == checksum and is_acknowledged

    def _decode(self, frame: bytes) -> Heard | None:
        if not frame.startswith(_START):
            return super()._decode(frame)
        acknowledgement = frame[-REQUEST_BYTES:]
        address = acknowledgement[0]
        if (table := _TABLES.get(frame[4])) is None:
            return Reply(address)
        registers = Registers(HOLDING, table, frame[6 : _FRAME_BYTES - 1], byte_order="little")
        if (readout := self._map.decode(address, registers)) is None:
            return None
        # A sum of eight bits lets much through.
        if table == LIVE and not adds_up(readout.cell_voltages_v, readout.voltage_v, readout.cell_count):
            return None
        return Reply(address, self._awaited if self._awaited[:4] == acknowledgement[:4] else None, (readout,))
