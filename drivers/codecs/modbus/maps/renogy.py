"""Renogy smart lithium."""

from drivers.board_state import flagged
from drivers.codecs.modbus.registers import HOLDING, Read, Reads, RegisterMap, Registers
from drivers.codecs.readout import Readout

_PACK = Read(HOLDING, 5042, 7, least_size=6)
_CELLS, _LIMITS, _FLAGS = Read(HOLDING, 5000, 34), Read(HOLDING, 5049, 4), Read(HOLDING, 5106, 2)
_INPUTS = 16

_PROTECTIONS = {
    0: "short circuit",
    4: "charge over-current",
    5: "discharge over-current",
    6: "pack overvoltage",
    7: "cell undervoltage",
    8: "cell overvoltage",
    9: "charge over-current",
    10: "discharge over-current",
    11: "too cold to discharge",
    12: "too hot to discharge",
    13: "too cold to charge",
    14: "too hot to charge",
    15: "pack undervoltage",
}
_WARNINGS = {
    0: "cell voltage low",
    1: "cell voltage high",
    2: "pack voltage low",
    3: "pack voltage high",
    4: "cold for charging",
    5: "hot for charging",
    6: "cold for discharging",
    7: "hot for discharging",
}


class RenogyMap(RegisterMap):
    name = "Renogy"
    has_cells = False  # they come in steps of 0.1 V

    def reads(self, address: int | None, attempt: int) -> Reads:
        return Reads(address or 0, (_PACK,), (_CELLS, _LIMITS, _FLAGS))

    def decode(self, address: int, registers: Registers) -> Readout | None:
        cell_count, probe_count = registers.integer(5000) or None, registers.integer(5017) or 0
        if max(cell_count or 0, probe_count) > _INPUTS:
            return None
        flags = registers.words(_FLAGS.first, _FLAGS.size)
        discharge_limit_a = registers.number(5052, 100, signed=True)
        has_limits = any(registers.words(_LIMITS.first, _LIMITS.size))
        has_flags = len(flags) == _FLAGS.size
        return Readout(
            address=address,
            cell_count=cell_count,
            cell_voltages_v=registers.cells_v(5001, cell_count or 0, per_volt=10),
            temperatures_c=[word / 10 for word in registers.words(5018, probe_count, signed=True)] or None,
            current_a=registers.number(5042, 100, signed=True),
            voltage_v=registers.number(5043, 10),
            remaining_ah=registers.number(5044, 1000, size=4),
            full_ah=registers.number(5046, 1000, size=4),
            cycles=registers.integer(5048),
            max_pack_limit_v=registers.number(5049, 10) or None,
            min_pack_limit_v=registers.number(5050, 10) or None,
            charge_limit_a=registers.number(5051, 100) if has_limits else None,
            discharge_limit_a=abs(discharge_limit_a)
            if has_limits and discharge_limit_a is not None
            else None,
            charge_switch_on=registers.flag(5106, 2),
            discharge_switch_on=registers.flag(5106, 4),
            alarms=flagged(flags[0], _PROTECTIONS) + flagged(flags[1], _WARNINGS) if has_flags else None,
        )
