"""Seplos v3 packs. In `mastered`, the first polls the rest, and adds its own values unasked."""

from collections.abc import Iterable

from simulators.devices.racks.modbus import ModbusDevice, block, read_request
from simulators.devices.racks.stack import (
    AIR_C,
    CYCLES,
    SWITCHES_C,
    RackPack,
    Stack,
    decikelvins,
    signed,
    unsigned,
)

_READS = ((4, 0x1000, 18), (4, 0x1100, 26), (1, 0x1200, 144))


class SeplosModbusDevice(ModbusDevice):
    driver = "seplos-modbus"
    variants = ("plain", "mastered")
    mastered_variants = ("mastered",)
    function = 4

    def registers(self, pack: RackPack) -> dict[int, int]:
        reading = pack.reading
        return (
            block(0x1000, size=18)
            | block(0x1000, unsigned(reading.voltage_v, 0.01), signed(reading.current_a, 0.01))
            | block(0x1002, unsigned(pack.remaining_ah, 0.01), unsigned(pack.capacity_ah, 0.01))
            | block(0x1005, unsigned(reading.board_soc_pct, 0.1), 1000, CYCLES)
            | block(0x100A, max(pack.cells_mv), min(pack.cells_mv))
            | block(0x100F, unsigned(pack.discharge_limit_a, 1), unsigned(pack.charge_limit_a, 1))
            | block(0x1100, *pack.cells_mv, size=16)
            | block(0x1110, *decikelvins([*pack.probes_c, 0, 0, 0, 0, AIR_C, SWITCHES_C]))
        )

    def data(self, pack: RackPack, function: int, first: int, count: int) -> bytes:
        if (function, first, count) != _READS[2]:
            return super().data(pack, function, first, count)
        coils = bytearray(18)
        coils[10], coils[15] = (0x08, 0x01) if pack.is_frozen else (0, 0x03)
        return bytes(coils)

    def round(self, stack: Stack) -> Iterable[bytes]:
        for address in stack:
            for read in _READS:
                request = read_request(address, *read)
                yield (b"" if address == self.first_address else request) + self.reply(request, stack)


DEVICE = SeplosModbusDevice
