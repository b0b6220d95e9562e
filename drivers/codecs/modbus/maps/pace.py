"""PACE's map for inverters, and Gobel's variant of it."""

from drivers.board_state import flagged
from drivers.codecs import rack_alarms
from drivers.codecs.modbus.registers import HOLDING, Read, Reads, RegisterMap, Registers
from drivers.codecs.readout import Readout, look_like_cells

_PACK, _FLAGS, _CELLS = Read(HOLDING, 0, 8), Read(HOLDING, 9, 3), Read(HOLDING, 15, 22)
_GOBEL_PROBES = Read(HOLDING, 46, 9)
_MOST_CELLS = 30
_ABSENT_PROBE = -2000


def _celsius(words: list[int]) -> list[float | None] | None:
    return [None if word == _ABSENT_PROBE else word / 10 for word in words] or None


def _alarms(registers: Registers) -> list[str] | None:
    tables = (rack_alarms.PACE_WARNINGS, rack_alarms.PACE_PROTECTIONS, rack_alarms.PACE_FAULTS)
    if len(words := registers.words(_FLAGS.first, _FLAGS.size)) < len(tables):
        return None
    return [alarm for bits, names in zip(words, tables, strict=True) for alarm in flagged(bits, names)]


class PaceMap(RegisterMap):
    name = "PACE"

    def __init__(self) -> None:
        self._gobels: set[int] = set()

    def reads(self, address: int | None, attempt: int) -> Reads:
        status = (_FLAGS, _GOBEL_PROBES) if address in self._gobels else (_FLAGS,)
        return Reads(address or 0, (_PACK, _CELLS), status)

    def decode(self, address: int, registers: Registers) -> Readout | None:
        cell_count = self._gobel_cell_count(address, registers)
        if address in self._gobels:
            cells_v = registers.cells_v(16, cell_count or 0)
            probes = registers.words(47, min(registers.integer(46) or 0, 8), signed=True)
            others = []
        else:
            cells_v = registers.cells_v(15, 16)
            probes, others = registers.words(31, 4, signed=True), registers.words(35, 2, signed=True)
        soc_pct = registers.number(2, 1)
        if (cells_v and not look_like_cells(cells_v)) or (soc_pct or 0) > 100:
            return None
        return Readout(
            address=address,
            current_a=registers.number(0, 100, signed=True),
            voltage_v=registers.number(1, 100),
            soc_pct=soc_pct,
            soh_pct=registers.number(3, 1),
            remaining_ah=registers.number(4, 100),
            full_ah=registers.number(5, 100),
            design_ah=registers.number(6, 100),
            cycles=registers.integer(7),
            charge_switch_on=registers.flag(11, 1 << 10),
            discharge_switch_on=registers.flag(11, 1 << 11),
            alarms=_alarms(registers),
            cell_voltages_v=cells_v,
            cell_count=cell_count,
            temperatures_c=_celsius(probes),
            other_temperatures_c=_celsius(others),
        )

    def _gobel_cell_count(self, address: int, registers: Registers) -> int | None:
        """Gobel keeps the cell count where PACE has the first cell's millivolts."""
        if (count := registers.integer(15)) is None:
            return None
        if 0 < count <= _MOST_CELLS and len(registers.cells_v(16, count + 1) or ()) == count:
            self._gobels.add(address)
            return count
        if count > _MOST_CELLS:
            self._gobels.discard(address)
        return None
