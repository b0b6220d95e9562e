"""Pylontech packs. `clone` counts capacity in 10 mAh; with `first-only`, only the first pack answers."""

from collections.abc import Mapping
from typing import Any, ClassVar

from simulators.devices.racks.stack import (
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
from simulators.devices.serial_device import steps


class PylontechDevice(TildeDevice):
    driver = "pylontech"
    variants = ("plain", "clone", "first-only")
    variant_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {"clone": {"capacity_step_mah": 10}}
    first_address = 2
    max_packs = 14
    speaks_for_stack = True

    def measurements(self, pack: RackPack) -> bytes:
        reading, amounts_ah = pack.reading, (pack.remaining_ah, pack.capacity_ah)
        if self.variant == "clone":
            (remaining, full), items, tail = (unsigned(amount, 0.01) for amount in amounts_ah), 2, b""
        else:
            remaining, full, items = 0xFFFF, 0xFFFF, 4
            tail = b"".join(steps(amount, 0.001, 0, 0xFFFFFF).to_bytes(3) for amount in amounts_ah)
        return (
            counted_words(pack.cells_mv)
            + counted_words(decikelvins([SWITCHES_C, *pack.probes_c]))
            + words(signed(reading.current_a, 0.1), unsigned(reading.voltage_v, 0.001), remaining)
            + bytes([items])
            + words(full, CYCLES)
            + tail
        )

    def status(self, pack: RackPack) -> bytes:
        codes = clear_codes(pack, 5)[:-1] + bytes([pack.is_frozen])
        return codes + bytes([0, 0, 0, 0, 0x0C if pack.is_frozen else 0x0E, 0, 0, 0])

    def serve(self, address: int, command: int, info: bytes, stack: Stack) -> bytes:
        if command != 0x92:
            return super().serve(address, command, info, stack)
        pack = stack[address]
        voltages = (unsigned(len(pack.cells_mv) * cell_v, 0.001) for cell_v in pack.cell_limits_v[::-1])
        limits = words(*voltages, signed(pack.charge_limit_a, 0.1), signed(-pack.discharge_limit_a, 0.1))
        return self.frame(address, 0, bytes([address]) + limits + (b"\x40" if pack.is_frozen else b"\xc0"))


DEVICE = PylontechDevice
