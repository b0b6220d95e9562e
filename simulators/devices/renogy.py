"""Renogy smart lithium batteries. `coarse` counts the current in 100 mA."""

from collections.abc import Mapping
from typing import Any, ClassVar

from simulators.devices.racks.modbus import ModbusDevice, block
from simulators.devices.racks.stack import CYCLES, RackPack, signed, unsigned


class RenogyDevice(ModbusDevice):
    driver = "renogy"
    variants = ("plain", "coarse")
    variant_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {"coarse": {"current_step_ma": 100}}
    first_address = 0x30

    def registers(self, pack: RackPack) -> dict[int, int]:
        reading, series = pack.reading, len(pack.cells_mv)
        return (
            block(5000, series, *(unsigned(cell_mv, 100) for cell_mv in pack.cells_mv), size=17)
            | block(5017, 4, *(signed(t, 0.1) for t in pack.probes_c), size=17)
            | block(5042, signed(reading.current_a, 0.1 if self.variant == "coarse" else 0.01))
            | block(5043, unsigned(reading.voltage_v, 0.1), *divmod(round(1000 * pack.remaining_ah), 0x10000))
            | block(5046, *divmod(round(1000 * pack.capacity_ah), 0x10000), CYCLES)
            | block(5049, *(unsigned(series * cell_v, 0.1) for cell_v in pack.cell_limits_v[::-1]))
            | block(5051, unsigned(pack.charge_limit_a, 0.01), signed(-pack.discharge_limit_a, 0.01))
            | block(5106, 0x2004 if pack.is_frozen else 0x0006, size=4)
        )


DEVICE = RenogyDevice
