"""Seplos v3."""

from collections.abc import Mapping
from typing import ClassVar

from drivers.board_state import flagged
from drivers.codecs import rack_alarms
from drivers.codecs.modbus.registers import COILS, INPUT, Read, Reads, RegisterMap, Registers
from drivers.codecs.readout import Readout, celsius, look_like_cells

_PACK = Read(INPUT, 0x1000, 18)
_CELLS = Read(INPUT, 0x1100, 26, least_size=18)
_EVENTS = Read(COILS, 0x1200, 144)
_SWITCHES_BYTE = 15
_HIGHEST_SOC_PCT = 110

_ALARMS_BY_BYTE = {
    9: rack_alarms.VOLTAGE_EVENTS,
    10: rack_alarms.TEMPERATURE_EVENTS,
    11: rack_alarms.SEPLOS_AIR_EVENTS,
    12: {
        0: "charge current high",
        1: "charge over-current",
        2: "charge over-current",
        3: "discharge current high",
        4: "discharge over-current",
        5: "discharge over-current",
        6: "short circuit",
    },
    13: {0: "short circuit", 2: "charge over-current", 3: "discharge over-current"},
    14: {4: "cell voltages differ"},
    17: {
        0: "temperature sensor fault",
        1: "measuring chip fault",
        2: "charge switch fault",
        3: "discharge switch fault",
        4: "cell fault",
        5: "sense lead fault",
        6: "key fault",
        7: "fire alarm",
    },
}
_ALARMS = {8 * byte + bit: name for byte, names in _ALARMS_BY_BYTE.items() for bit, name in names.items()}


def _events(address: int, coils: Registers) -> Readout:
    if coils.first != _EVENTS.first or len(coils.data) < _EVENTS.reply_bytes:
        return Readout(address=address)
    return Readout(
        address=address,
        charge_switch_on=bool(coils.data[_SWITCHES_BYTE] & 2),
        discharge_switch_on=bool(coils.data[_SWITCHES_BYTE] & 1),
        alarms=flagged(int.from_bytes(coils.data, "little"), _ALARMS),
    )


class SeplosMap(RegisterMap):
    name = "Seplos"
    # The first pack of a stack sends its own values between those that it asks for.
    unasked: ClassVar[Mapping[tuple[int, int], int]] = {
        (read.function, read.reply_bytes): read.first for read in (_PACK, _CELLS, _EVENTS)
    }

    def reads(self, address: int | None, attempt: int) -> Reads:
        return Reads(address or 0, (_PACK, _CELLS), (_EVENTS,))

    def decode(self, address: int, registers: Registers) -> Readout | None:
        if registers.function == COILS:
            return _events(address, registers)
        if registers.function != INPUT:
            return Readout(address=address)
        cells_v, soc_pct = registers.cells_v(0x1100, 16), registers.number(0x1005, 10)
        # The two blocks can be of one length, and each must fail as the other.
        if (cells_v and not look_like_cells(cells_v)) or (soc_pct or 0) > _HIGHEST_SOC_PCT:
            return None
        return Readout(
            address=address,
            voltage_v=registers.number(0x1000, 100),
            current_a=registers.number(0x1001, 100, signed=True),
            remaining_ah=registers.number(0x1002, 100),
            full_ah=registers.number(0x1003, 100),
            soc_pct=soc_pct,
            soh_pct=registers.number(0x1006, 10),
            cycles=registers.integer(0x1007),
            discharge_limit_a=registers.number(0x100F, 1),
            charge_limit_a=registers.number(0x1010, 1),
            cell_voltages_v=cells_v,
            temperatures_c=celsius(registers.words(0x1110, 4)) or None,
            other_temperatures_c=celsius(registers.words(0x1118, 2)) or None,
        )
