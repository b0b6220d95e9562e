"""EG4 LL and LifePower4 v2."""

import struct

from drivers.board_state import flagged
from drivers.codecs.modbus.registers import HOLDING, Read, Reads, RegisterMap, Registers
from drivers.codecs.readout import DIRECTIONS, Readout, adds_up, look_like_cells

_ALL = Read(HOLDING, 0, 39)
_MILLIAMPERE_SECONDS_PER_AH = 3_600_000
_PROBE_MARGIN_C = 15
_NEAR_ZERO_C = 5

_WARNINGS = {
    0: "pack voltage high",
    1: "cell voltage high",
    2: "pack voltage low",
    3: "cell voltage low",
    4: "charge current high",
    5: "discharge current high",
    6: "air hot or cold",
    7: "switches hot",
    8: "hot for charging",
    9: "hot for discharging",
    10: "cold for charging",
    11: "cold for discharging",
}
_STOP_CHARGE = {
    0: "pack overvoltage",
    1: "cell overvoltage",
    4: "charge over-current",
    8: "too hot to charge",
    10: "too cold to charge",
}
_STOP_DISCHARGE = {
    2: "pack undervoltage",
    3: "cell undervoltage",
    5: "discharge over-current",
    9: "too hot to discharge",
    11: "too cold to discharge",
    13: "short circuit",
}
_STOP_BOTH = {6: "air too hot or too cold", 7: "switches too hot"}
_FAULTS = {
    0: "voltage sensor fault",
    1: "temperature sensor fault",
    2: "current sensor fault",
    4: "cell voltages differ",
}


def _probes_c(registers: Registers) -> list[float | None] | None:
    """Unused inputs hold 0 or rubbish, so each is held against the board's own, highest and mean values."""
    stated_c, words = registers.words(18, 3, signed=True), registers.words(33, 2)
    if not stated_c or len(words) < 2:
        return None
    low_c, high_c = min(stated_c), max(stated_c)

    def is_used(probe_c: int) -> bool:
        if probe_c == 0 and low_c > _NEAR_ZERO_C:
            return False
        return low_c - _PROBE_MARGIN_C <= probe_c <= high_c + _PROBE_MARGIN_C

    probes_c = struct.unpack("4b", struct.pack(">2H", *words))
    return [float(probe_c) if is_used(probe_c) else None for probe_c in probes_c]


def _flags(address: int, registers: Registers) -> Readout:
    """The map holds no switches, but a protection that has tripped has opened one."""
    if len(words := registers.words(26, 3)) < 3:
        return Readout(address=address)
    warnings, protections, faults = words
    return Readout(
        address=address,
        charge_switch_on=not flagged(protections, _STOP_CHARGE | _STOP_BOTH),
        discharge_switch_on=not flagged(protections, _STOP_DISCHARGE | _STOP_BOTH),
        alarms=[
            *flagged(protections, _STOP_CHARGE | _STOP_DISCHARGE | _STOP_BOTH),
            *flagged(faults, _FAULTS),
            *flagged(warnings, _WARNINGS),
        ],
    )


class Eg4Map(RegisterMap):
    name = "EG4"

    def reads(self, address: int | None, attempt: int) -> Reads:
        return Reads(address or 0, (_ALL,))

    def decode(self, address: int, registers: Registers) -> Readout | None:
        cell_count = registers.integer(36) or None
        voltage_v, cells_v = registers.number(0, 100), registers.cells_v(2, min(cell_count or 16, 16))
        # The pack at address 1 may serve another map, meant for the inverter.
        is_checkable = voltage_v is not None and registers.integer(17) is not None
        if is_checkable and not adds_up(cells_v, voltage_v, cell_count):
            return None
        if cells_v and not look_like_cells(cells_v):
            return None
        state = registers.integer(25)
        full_ah = registers.number(31, _MILLIAMPERE_SECONDS_PER_AH, size=4) or None
        charge_limit_a = registers.number(22, 1)
        readout = Readout(
            address=address,
            voltage_v=voltage_v,
            current_a=registers.number(1, 100, signed=True),
            direction=None if state is None else DIRECTIONS.get(state & 0xFF),
            cell_voltages_v=cells_v,
            cell_count=cell_count,
            temperatures_c=_probes_c(registers),
            other_temperatures_c=registers.words(18, 1, signed=True) or None,
            # A pack that leaves its capacity at 0 may do the same here.
            charge_limit_a=charge_limit_a if full_ah else charge_limit_a or None,
            soh_pct=registers.number(23, 1),
            soc_pct=registers.number(24, 1),
            cycles=registers.integer(29, size=4),
            full_ah=full_ah,
            design_ah=registers.number(37, 10) or None,
        )
        return readout.updated_by(_flags(address, registers))
