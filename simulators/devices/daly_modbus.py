"""Daly boards of the H, K, M and S series. `lone` has the older map, at its fixed address."""

from simulators.devices.contract import DeviceError
from simulators.devices.racks.modbus import ModbusDevice, block
from simulators.devices.racks.stack import CYCLES, RackPack, unsigned

_LONE_UNIT = 0xD2


class DalyModbusDevice(ModbusDevice):
    driver = "daly-modbus"
    variants = ("numbered", "lone")
    variants_without_alarms = ("numbered",)
    first_address = 0x81
    max_series = 32

    @property
    def addresses(self) -> range:
        if self.variant != "lone":
            return super().addresses
        if self.options.packs > 1:
            raise DeviceError("the variant lone has one fixed address; leave --packs out")
        return range(_LONE_UNIT, _LONE_UNIT + 1)

    def replying_unit(self, address: int) -> int:
        return address if address == _LONE_UNIT else address - 0x30

    def registers(self, pack: RackPack) -> dict[int, int]:
        reading = pack.reading
        probes = [*(unsigned(t + 40, 1) for t in pack.probes_c), *[255] * 4]
        values = [
            unsigned(v, 0.1) for v in (reading.voltage_v, 3000 + reading.current_a, reading.board_soc_pct)
        ]
        counts, remaining = (len(pack.cells_mv), 4), unsigned(pack.remaining_ah, 0.1)
        switches = (int(not pack.is_frozen), 1)
        if self.variant == "lone":
            return (
                block(0, *pack.cells_mv, size=0x50)
                | block(0x20, *probes, *values)
                | block(0x2F, pack.direction, remaining, *counts, CYCLES, 0, *switches)
                | block(0x3A, 0x0800 * pack.is_frozen)
            )
        return (
            block(0, *pack.cells_mv, size=0x7F)
            | block(0x30, *probes, *values, 0, *counts)
            | block(0x48, pack.direction, 0, 0, remaining, CYCLES)
            | block(0x52, *switches)
        )


DEVICE = DalyModbusDevice
