"""PACE packs. `long-tail` pads its records; with `first-only`, only the first pack answers, as on RS232."""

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


class PaceDevice(TildeDevice):
    driver = "pace"
    variants = ("plain", "long-tail", "first-only")
    version = 0x25
    max_packs = 15
    speaks_for_stack = True

    def measurements(self, pack: RackPack) -> bytes:
        reading, has_tail = pack.reading, self.variant == "long-tail"
        capacity = unsigned(pack.capacity_ah, 0.01)
        return (
            counted_words(pack.cells_mv)
            + counted_words(decikelvins([*pack.probes_c, SWITCHES_C, AIR_C], zero=2730))
            + words(
                signed(reading.current_a, 0.01),
                unsigned(reading.voltage_v, 0.001),
                unsigned(pack.remaining_ah, 0.01),
            )
            + bytes([9 if has_tail else 3])
            + words(capacity, CYCLES, capacity)
            + b"\x48" * 14 * has_tail
        )

    def status(self, pack: RackPack) -> bytes:
        protections, switches = (0x04, 0x0C) if pack.is_frozen else (0, 0x0E)
        return clear_codes(pack, 6) + bytes([0, 0, 0, 0, protections, switches, 0, 0, 0, 0, 0, 0])


DEVICE = PaceDevice
