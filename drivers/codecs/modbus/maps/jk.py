"""JK's PB series. Its addresses count bytes, and the same tables fill its own frames."""

from dataclasses import replace

from drivers.board_state import flagged
from drivers.codecs.modbus.registers import HOLDING, Read, Reads, RegisterMap, Registers
from drivers.codecs.readout import Readout, look_like_cells

SETTINGS, LIVE = 0x1000, 0x1200

_PACK, _CELLS = Read(HOLDING, LIVE + 0x8A, 28), Read(HOLDING, LIVE, 32, least_size=16)
_LIMITS = Read(HOLDING, SETTINGS, 30)
_ABSENT_PROBE_C = -200.0

# Bit 18 is about GPS, and bit 19 only asks for a new password.
_ALARMS = {
    0: "sense lead resistance high",
    1: "switches too hot",
    2: "wrong number of cells",
    3: "current sensor fault",
    4: "cell overvoltage",
    5: "pack overvoltage",
    6: "charge over-current",
    7: "short circuit",
    8: "too hot to charge",
    9: "too cold to charge",
    10: "internal communication fault",
    11: "cell undervoltage",
    12: "pack undervoltage",
    13: "discharge over-current",
    14: "short circuit",
    15: "too hot to discharge",
    16: "charge switch fault",
    17: "discharge switch fault",
    20: "discharge switch fault",
    21: "temperature high",
    22: "temperature sensor fault",
}


def _celsius(words: list[int]) -> list[float | None] | None:
    return [None if word / 10 == _ABSENT_PROBE_C else word / 10 for word in words] or None


class JkMap(RegisterMap):
    name = "JK"

    def reads(self, address: int | None, attempt: int) -> Reads:
        return Reads(address or 0, (_PACK, _CELLS), (_LIMITS,))

    def decode(self, address: int, registers: Registers) -> Readout | None:
        table = replace(registers, address_bytes=1)
        cells_v, soc_pct = table.cells_v(LIVE, 32), table.number(LIVE + 0xA7, 1, size=1)
        if (cells_v and not look_like_cells(cells_v)) or (soc_pct or 0) > 100:
            return None
        alarms, cells_present = table.integer(LIVE + 0xA0, size=4), table.integer(LIVE + 0x40, size=4)
        return Readout(
            address=address,
            cell_voltages_v=cells_v,
            cell_count=cells_present.bit_length() if cells_present else None,
            other_temperatures_c=_celsius(table.words(LIVE + 0x8A, 1, signed=True)),
            voltage_v=table.number(LIVE + 0x90, 1000, size=4),
            current_a=table.number(LIVE + 0x98, 1000, size=4, signed=True),
            temperatures_c=_celsius(table.words(LIVE + 0x9C, 2, signed=True)),
            alarms=None if alarms is None else flagged(alarms, _ALARMS),
            soc_pct=soc_pct,
            remaining_ah=table.number(LIVE + 0xA8, 1000, size=4, signed=True),
            full_ah=table.number(LIVE + 0xAC, 1000, size=4),
            cycles=table.integer(LIVE + 0xB0, size=4),
            soh_pct=table.number(LIVE + 0xB8, 1, size=1),
            charge_switch_on=table.flag(LIVE + 0xC0, size=1),
            discharge_switch_on=table.flag(LIVE + 0xC1, size=1),
            min_cell_limit_v=table.number(SETTINGS + 0x04, 1000, size=4) or None,
            max_cell_limit_v=table.number(SETTINGS + 0x0C, 1000, size=4) or None,
            charge_limit_a=table.number(SETTINGS + 0x2C, 1000, size=4) or None,
            discharge_limit_a=table.number(SETTINGS + 0x38, 1000, size=4) or None,
        )
