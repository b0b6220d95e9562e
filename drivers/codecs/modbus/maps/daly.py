"""Daly's H, K, M and S series, which have two maps. The unit tells which."""

import struct
from typing import NamedTuple

from drivers.codecs.daly_data import decode_alarms
from drivers.codecs.modbus.registers import HOLDING, Read, Reads, RegisterMap, Registers
from drivers.codecs.readout import DIRECTIONS, Readout

LONE_UNIT = 0xD2
BOARDS = range(1, 17)
ASKED_BASE, REPLY_BASE = 0x80, 0x50
"""Board k is asked at one plus k, and answers as the other plus k."""

_CURRENT_ZERO = 30_000
_TEMPERATURE_ZERO = 40
_ABSENT_PROBES = (0, 255)
_PROBE_INPUTS = 8
_LONE_ALARMS = 0x3A


class _Layout(NamedTuple):
    """Registers. The cells start at 0, and end where the probes start."""

    probes: int
    voltage: int
    cell_count: int
    direction: int
    remaining: int
    cycles: int
    switches: int


_LONE = _Layout(0x20, 0x28, 0x31, direction=0x2F, remaining=0x30, cycles=0x33, switches=0x35)
_NUMBERED = _Layout(0x30, 0x38, 0x3C, direction=0x48, remaining=0x4B, cycles=0x4C, switches=0x52)


class DalyMap(RegisterMap):
    name = "Daly"

    def reads(self, address: int | None, attempt: int) -> Reads:
        unit = address or (LONE_UNIT, ASKED_BASE + 1)[attempt % 2]
        if unit == LONE_UNIT:
            return Reads(unit, (Read(HOLDING, 0, 0x3E),))
        return Reads(unit, (Read(HOLDING, 0, 0x40),), (Read(HOLDING, 0x41, 0x3E),))

    def asked_unit(self, replying_unit: int) -> int:
        board = replying_unit - REPLY_BASE
        return ASKED_BASE + board if board in BOARDS else replying_unit

    def decode(self, address: int, registers: Registers) -> Readout | None:
        layout = _LONE if address == LONE_UNIT else _NUMBERED
        cell_count, probe_count = (registers.integer(layout.cell_count + place) for place in (0, 1))
        current, direction = registers.integer(layout.voltage + 1), registers.integer(layout.direction)
        if current == 0 or (cell_count is not None and not 0 < cell_count <= layout.probes):
            return None
        probes = registers.words(layout.probes, _PROBE_INPUTS if probe_count is None else probe_count)
        alarms = registers.words(_LONE_ALARMS, 4) if layout is _LONE else []
        return Readout(
            address=address,
            cell_voltages_v=registers.cells_v(0, cell_count or layout.probes),
            cell_count=cell_count,
            temperatures_c=[
                None if raw in _ABSENT_PROBES else raw - _TEMPERATURE_ZERO for raw in probes[:_PROBE_INPUTS]
            ]
            or None,
            voltage_v=registers.number(layout.voltage, 10),
            current_a=None if current is None else (current - _CURRENT_ZERO) / 10,
            soc_pct=registers.number(layout.voltage + 2, 10),
            direction=None if direction is None else DIRECTIONS.get(direction),
            remaining_ah=registers.number(layout.remaining, 10),
            cycles=registers.integer(layout.cycles),
            charge_switch_on=registers.flag(layout.switches),
            discharge_switch_on=registers.flag(layout.switches + 1),
            alarms=decode_alarms(struct.pack("<4H", *alarms)) if len(alarms) == 4 else None,
        )
