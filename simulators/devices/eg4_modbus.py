"""EG4 LL packs. `coarse` counts the current in 100 mA and states no capacity, as a 12 V pack does."""

import struct
from collections.abc import Mapping
from typing import Any, ClassVar

from simulators.devices.racks.modbus import ModbusDevice, block
from simulators.devices.racks.stack import CYCLES, RackPack, signed, unsigned
from simulators.devices.serial_device import steps


class Eg4ModbusDevice(ModbusDevice):
    driver = "eg4-modbus"
    variants = ("plain", "coarse")
    variant_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {"coarse": {"current_step_ma": 100}}

    def registers(self, pack: RackPack) -> dict[int, int]:
        reading, is_coarse = pack.reading, self.variant == "coarse"
        capacity_ah = 0 if is_coarse else pack.capacity_ah
        probes_c = [steps(t, 1, -128, 127) for t in pack.probes_c]
        soc = unsigned(reading.board_soc_pct, 1)
        return (
            block(0, unsigned(reading.voltage_v, 0.01), signed(reading.current_a, 0.1 if is_coarse else 0.01))
            | block(2, *pack.cells_mv, size=16)
            | block(18, *(signed(t, 1) for t in (max(probes_c) + 2, max(probes_c), sum(probes_c) / 4)))
            | block(21, soc, unsigned(pack.charge_limit_a, 1), 100, soc, pack.direction)
            | block(26, 0, 0x0400 * pack.is_frozen, 0, 0, CYCLES)
            | block(31, *divmod(steps(3_600_000 * capacity_ah, 1, 0, 2**32 - 1), 0x10000))
            | block(33, *struct.unpack(">2H", struct.pack("4b", *probes_c)), 0)
            | block(36, len(pack.cells_mv), unsigned(capacity_ah, 0.1), 0)
        )


DEVICE = Eg4ModbusDevice
