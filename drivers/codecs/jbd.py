"""JBD boards, also sold as Xiaoxiang and Overkill Solar."""

import re
import struct
from dataclasses import dataclass

from drivers.board_state import flagged
from drivers.codecs.framing import FrameDecoder

STATUS = 0x03
CELLS = 0x04

_READ = 0xA5
_END = 0x77
_ZERO_CELSIUS_DECIKELVIN = 2731
_LARGE_UNITS = 0x80
_STATUS_LAYOUT = struct.Struct(">HhHHH6xHxBBBB")
# Bit 12 is no fault: it says that the owner has opened a switch.
PROTECTIONS = {
    0: "cell overvoltage",
    1: "cell undervoltage",
    2: "pack overvoltage",
    3: "pack undervoltage",
    4: "too hot to charge",
    5: "too cold to charge",
    6: "too hot to discharge",
    7: "too cold to discharge",
    8: "charge over-current",
    9: "discharge over-current",
    10: "short circuit",
    11: "measuring chip fault",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    voltage_v: float
    current_a: float
    remaining_ah: float
    nominal_ah: float
    cycles: int
    protection_bits: int
    soc_pct: int
    charge_switch_on: bool
    discharge_switch_on: bool
    cell_count: int
    temperatures_c: list[float]
    large_units: bool
    """The board flagged steps of 0.1 A and 0.1 Ah, and the values above allow for it."""

    @property
    def alarms(self) -> list[str]:
        return flagged(self.protection_bits, PROTECTIONS)


@dataclass(frozen=True, slots=True)
class Cells:
    voltages_v: list[float]


@dataclass(frozen=True, slots=True)
class Refusal:
    command: int
    status: int


Reply = Status | Cells | Refusal


def _checksum(covered: bytes) -> bytes:
    return (-sum(covered) & 0xFFFF).to_bytes(2)


def read_request(command: int) -> bytes:
    covered = bytes([command, 0])
    return bytes([0xDD, _READ, *covered, *_checksum(covered), _END])


def _decode_status(data: bytes) -> Status | None:
    if len(data) < _STATUS_LAYOUT.size:
        return None
    voltage, current, remaining, nominal, cycles, protection, soc, switches, cells, probes = (
        _STATUS_LAYOUT.unpack_from(data)
    )
    tail_start = _STATUS_LAYOUT.size + 2 * probes
    if len(data) < tail_start:
        return None
    tail = data[tail_start:]
    # Clones send tails of their own. Only the vendor's repeats the remaining capacity.
    flagged_in_tail = tail[5:7] == data[4:6] and tail[0] & _LARGE_UNITS
    large_units = bool(switches & _LARGE_UNITS or flagged_in_tail)
    steps_per_unit = 10 if large_units else 100
    return Status(
        voltage_v=voltage / 100,
        current_a=current / steps_per_unit,
        remaining_ah=remaining / steps_per_unit,
        nominal_ah=nominal / steps_per_unit,
        cycles=cycles,
        protection_bits=protection,
        soc_pct=soc,
        charge_switch_on=bool(switches & 1),
        discharge_switch_on=bool(switches & 2),
        cell_count=cells,
        temperatures_c=[
            (raw - _ZERO_CELSIUS_DECIKELVIN) / 10
            for (raw,) in struct.iter_unpack(">H", data[_STATUS_LAYOUT.size : tail_start])
        ],
        large_units=large_units,
    )


class JbdDecoder(FrameDecoder[Reply]):
    # A success with data, or else a request or refusal, which have none.
    header = re.compile(rb"\xDD.(?:\x00.|.\x00)", re.DOTALL)
    header_bytes = 4

    def _frame_bytes(self, header: bytes) -> int:
        return header[3] + 7

    def _is_intact(self, frame: bytes) -> bool:
        return frame[-1] == _END and frame[-3:-1] == _checksum(frame[2:-3])

    def _is_request(self, frame: bytes) -> bool:
        return frame[1] == _READ

    def _decode(self, frame: bytes) -> Reply | None:
        command, status, data = frame[1], frame[2], frame[4:-3]
        if status:
            return Refusal(command, status)
        if command == STATUS:
            return _decode_status(data)
        if command == CELLS and data and len(data) % 2 == 0:
            return Cells([millivolts / 1000 for (millivolts,) in struct.iter_unpack(">H", data)])
        return None
