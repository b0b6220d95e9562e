"""EG4 LifePower4 packs."""

from simulators.devices.racks.stack import (
    AIR_C,
    CYCLES,
    SWITCHES_C,
    RackPack,
    decikelvins,
    signed,
    unsigned,
    words,
)
from simulators.devices.racks.tilde import TildeDevice, clear_codes, counted_words


class Eg4Device(TildeDevice):
    driver = "eg4"
    variants = ("plain",)
    device_type = 0x4A

    def measurements(self, pack: RackPack) -> bytes:
        reading = pack.reading
        hundredths = (
            unsigned(value, 0.01) for value in (reading.voltage_v, pack.remaining_ah, pack.capacity_ah)
        )
        return (
            counted_words(pack.cells_mv)
            + counted_words(decikelvins(pack.probes_c))
            + words(*decikelvins([AIR_C, SWITCHES_C]), signed(reading.current_a, 0.01), *hundredths, CYCLES)
            + bytes([15])
            + words(unsigned(reading.board_soc_pct, 1), 100)
            + bytes(38)
        )

    def status(self, pack: RackPack) -> bytes:
        temperature, switches = (0x08, 0x01) if pack.is_frozen else (0, 0x03)
        return clear_codes(pack, 4) + bytes([0, 0, 0, 0, 9, 0, 0, 0, temperature, 0, 0, switches]) + bytes(6)


DEVICE = Eg4Device
