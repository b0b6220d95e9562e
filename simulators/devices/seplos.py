"""Seplos v2 packs. `mastered` is their link, where each reports to a master that is not played."""

from collections.abc import Iterable

from simulators.devices.racks.stack import (
    AIR_C,
    CYCLES,
    SWITCHES_C,
    RackPack,
    Stack,
    decikelvins,
    signed,
    unsigned,
    words,
)
from simulators.devices.racks.tilde import TildeDevice, clear_codes, counted_words


class SeplosDevice(TildeDevice):
    driver = "seplos"
    variants = ("plain", "mastered")
    mastered_variants = ("mastered",)
    max_packs = 16

    @property
    def addresses(self) -> range:
        first = 0 if self.options.packs == self.max_packs else 1
        return range(first, first + self.options.packs)

    def measurements(self, pack: RackPack) -> bytes:
        current, voltage, remaining, full, soc = self._values(pack)
        return (
            counted_words(pack.cells_mv)
            + counted_words(decikelvins([*pack.probes_c, AIR_C, SWITCHES_C]))
            + words(current, voltage, remaining)
            + counted_words([full, soc, full, CYCLES, 1000, voltage, 0, 0, 0, 0])
        )

    def status(self, pack: RackPack) -> bytes:
        temperature, switches = (0x08, 0x01) if pack.is_frozen else (0, 0x03)
        return clear_codes(pack, 6) + bytes([0, 0, 20, 0, 0, temperature, 0, 0, 0, switches]) + bytes(13)

    def round(self, stack: Stack) -> Iterable[bytes]:
        for address, pack in stack.items():
            cells_mv, probes = pack.cells_mv, decikelvins(pack.probes_c)
            extremes = (max(cells_mv), min(cells_mv), max(probes), min(probes))
            yield self.frame(address, 0x5A, bytes([address]))
            yield self.frame(address, 0x5A, words(1, *extremes, *self._values(pack)) + bytes(12))

    def _values(self, pack: RackPack) -> tuple[int, ...]:
        reading = pack.reading
        hundredths = (
            unsigned(value, 0.01) for value in (reading.voltage_v, pack.remaining_ah, pack.capacity_ah)
        )
        return signed(reading.current_a, 0.01), *hundredths, unsigned(reading.board_soc_pct, 0.1)


DEVICE = SeplosDevice
