"""PACE packs on their port for inverters. `gobel` has Gobel's layout of cells and probes."""

from simulators.devices.racks.modbus import ModbusDevice, block
from simulators.devices.racks.stack import AIR_C, CYCLES, SWITCHES_C, RackPack, signed, unsigned


class PaceModbusDevice(ModbusDevice):
    driver = "pace-modbus"
    variants = ("plain", "gobel")

    def registers(self, pack: RackPack) -> dict[int, int]:
        reading, capacity = pack.reading, unsigned(pack.capacity_ah, 0.01)
        probes = [signed(t, 0.1) for t in pack.probes_c]
        common = (
            block(0, signed(reading.current_a, 0.01), unsigned(reading.voltage_v, 0.01))
            | block(2, unsigned(reading.board_soc_pct, 1), 100, unsigned(pack.remaining_ah, 0.01), capacity)
            | block(6, capacity, CYCLES, 0, 0)
            | block(10, *((0x0400, 0x0800) if pack.is_frozen else (0, 0x0C00)), size=5)
        )
        if self.variant == "gobel":
            return (
                common
                | block(15, len(pack.cells_mv), *pack.cells_mv, size=31)
                | block(46, 4, *probes, size=13)
            )
        return (
            common
            | block(15, *pack.cells_mv, size=16)
            | block(31, *probes, signed(SWITCHES_C, 0.1), signed(AIR_C, 0.1))
        )


DEVICE = PaceModbusDevice
