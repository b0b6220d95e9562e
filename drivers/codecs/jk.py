"""JK boards, with frames that start 4E 57.

A reply holds the board's password and its owner's name for it. Neither leaves this module.
"""

import re
import struct
from dataclasses import dataclass

from drivers.board_state import flagged
from drivers.codecs.framing import FrameDecoder

READ_ALL_REQUEST = bytes.fromhex("4E57 0013 00000000 06 03 00 00 00000000 68 0000 0129")

_READ_COMMANDS = (0x03, 0x06)
_END = 0x68

_CELLS = 0x79
_SWITCH_TEMPERATURE = 0x80
_PROBES = (0x81, 0x82)
_VOLTAGE = 0x83
_CURRENT = 0x84
_SOC = 0x85
_CYCLES = 0x87
_CELL_COUNT = 0x8A
_ALARMS = 0x8B
_SWITCHES = 0x8C
_CAPACITY = 0xAA
_SOFTWARE = 0xB7
_VERSION = 0xC0

# Only the cells' field states its length.
_FIELD_BYTES = {
    **dict.fromkeys([0x85, 0x86, 0x9D, 0xA9, 0xAB, 0xAC, 0xAE, 0xAF, 0xB1, 0xB3, 0xB8, 0xC0], 1),
    **dict.fromkeys([*range(0x80, 0x85), 0x87, 0x8A, 0x8B, 0x8C, 0xAD, 0xB0], 2),
    **dict.fromkeys([*range(0x8E, 0x9D), *range(0x9E, 0xA9), 0xBE, 0xBF], 2),
    **dict.fromkeys([0x89, 0xAA, 0xB5, 0xB6, 0xB9], 4),
    **dict.fromkeys([0xBB, 0xBC, 0xBD], 1),
    0xB2: 10,
    0xB4: 8,
    0xB7: 15,
    0xBA: 24,
}
_ALARM_NAMES = {
    0: "low state of charge",
    1: "switches too hot",
    2: "pack overvoltage",
    3: "pack undervoltage",
    4: "too hot",
    5: "charge over-current",
    6: "discharge over-current",
    7: "imbalance",
    8: "battery box too hot",
    9: "too cold",
    10: "cell overvoltage",
    11: "cell undervoltage",
    12: "measuring chip protection",
    13: "measuring chip protection",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    cell_voltages_v: list[float | None]
    voltage_v: float
    current_a: float
    temperatures_c: list[float]
    switch_temperature_c: float | None
    soc_pct: int | None
    cycles: int | None
    alarm_bits: int | None
    switch_bits: int | None
    nominal_ah: int | None
    software: str
    protocol_version: int | None

    @property
    def charge_switch_on(self) -> bool | None:
        return None if self.switch_bits is None else bool(self.switch_bits & 1)

    @property
    def discharge_switch_on(self) -> bool | None:
        return None if self.switch_bits is None else bool(self.switch_bits & 2)

    @property
    def alarms(self) -> list[str]:
        return flagged(self.alarm_bits or 0, _ALARM_NAMES)


def _temperature_c(raw: int) -> float:
    """100 is the freezing point, and higher readings count down from it."""
    return float(raw if raw < 100 else 100 - raw)


def _current_a(raw: int, protocol_version: int) -> float:
    if protocol_version == 0:
        return (10_000 - raw) / 100
    magnitude = raw & 0x7FFF
    return (magnitude if raw & 0x8000 else -magnitude) / 100


def _split_fields(body: bytes) -> dict[int, bytes] | None:
    """None if the walk loses its way before the version, which decides how the current is read."""
    fields: dict[int, bytes] = {}
    position = 0
    while position < len(body) and _VERSION not in fields:
        field, start = body[position], position + 1
        if field == _CELLS and start < len(body):
            size, start = body[start], start + 1
        elif field in _FIELD_BYTES:
            size = _FIELD_BYTES[field]
        else:
            return None
        position = start + size
        if position > len(body):
            return None
        fields[field] = body[start:position]
    return fields


def _decode_status(fields: dict[int, bytes], forced_version: int | None) -> Status | None:
    if not {_CELLS, _VOLTAGE, _CURRENT} <= fields.keys() or len(fields[_CELLS]) % 3:
        return None
    numbers = {field: int.from_bytes(value) for field, value in fields.items()}
    cells_v = {cell: millivolts / 1000 for cell, millivolts in struct.iter_unpack(">BH", fields[_CELLS])}
    cell_count = numbers.get(_CELL_COUNT, len(cells_v))
    if cell_count > 0xFF:
        return None
    version = numbers.get(_VERSION, 0) if forced_version is None else forced_version
    switch_temperature = numbers.get(_SWITCH_TEMPERATURE)
    return Status(
        cell_voltages_v=[cells_v.get(cell) for cell in range(1, cell_count + 1)],
        voltage_v=numbers[_VOLTAGE] / 100,
        current_a=_current_a(numbers[_CURRENT], version),
        temperatures_c=[_temperature_c(numbers[probe]) for probe in _PROBES if probe in numbers],
        switch_temperature_c=None if switch_temperature is None else _temperature_c(switch_temperature),
        soc_pct=numbers.get(_SOC),
        cycles=numbers.get(_CYCLES),
        alarm_bits=numbers.get(_ALARMS),
        switch_bits=numbers.get(_SWITCHES),
        nominal_ah=numbers.get(_CAPACITY),
        software=fields.get(_SOFTWARE, b"").rstrip(b"\0").decode("ascii", "replace"),
        protocol_version=numbers.get(_VERSION),
    )


class JkDecoder(FrameDecoder[Status]):
    header = re.compile(rb"\x4E\x57(?:\x00[\x12-\xFF]|[\x01\x02].)", re.DOTALL)  # 20 to 769 bytes long
    header_bytes = 4

    def __init__(self, forced_version: int | None = None) -> None:
        super().__init__()
        self._forced_version = forced_version

    def _frame_bytes(self, header: bytes) -> int:
        return int.from_bytes(header[2:]) + 2

    def _is_intact(self, frame: bytes) -> bool:
        return frame[-5] == _END and sum(frame[:-4]) & 0xFFFF == int.from_bytes(frame[-2:])

    def _is_request(self, frame: bytes) -> bool:
        return frame[10] == 0

    def _decode(self, frame: bytes) -> Status | None:
        fields = _split_fields(frame[11:-9]) if frame[8] in _READ_COMMANDS else None
        return _decode_status(fields, self._forced_version) if fields else None
