"""JK PB packs.

In `mastered`, the pack at address 0 sends its own frames and polls the rest. `modbus` and `trigger` wait
to be asked, and answer either kind of request.
"""

import struct
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from simulators.devices.racks.modbus import ModbusDevice, sealed
from simulators.devices.racks.stack import CYCLES, SWITCHES_C, RackPack, Stack, words

_SETTINGS, _LIVE = 0x1000, 0x1200
_FRAME_TYPES = {0x161E: (1, _SETTINGS), 0x1620: (2, _LIVE)}
_PASSWORD_REMINDER, _TOO_COLD_TO_CHARGE = 1 << 19, 1 << 9
_TABLE_BYTES = 293


def _table(pack: RackPack, base: int, order: str) -> bytes:
    reading, cells_mv = pack.reading, pack.cells_mv
    fields: dict[int, tuple[str, list[float]]]
    if base == _SETTINGS:
        floor_v, ceiling_v = pack.cell_limits_v
        fields = {
            0x04: ("I", [1000 * floor_v]),
            0x0C: ("I", [1000 * ceiling_v]),
            0x2C: ("I", [1000 * pack.charge_limit_a]),
            0x38: ("I", [1000 * pack.discharge_limit_a]),
        }
    else:
        fields = {
            0x00: (f"{len(cells_mv)}H", [*cells_mv]),
            0x40: ("I", [2 ** len(cells_mv) - 1]),
            0x8A: ("h", [10 * SWITCHES_C]),
            0x90: ("I", [1000 * reading.voltage_v]),
            0x98: ("ihh", [1000 * reading.current_a, *(10 * t for t in pack.probes_c[:2])]),
            0xA0: ("I", [_PASSWORD_REMINDER | _TOO_COLD_TO_CHARGE * pack.is_frozen]),
            0xA7: (
                "BiII",
                [reading.board_soc_pct, 1000 * pack.remaining_ah, 1000 * pack.capacity_ah, CYCLES],
            ),
            0xB8: ("B", [100]),
            0xC0: ("BB", [not pack.is_frozen, 1]),
        }
    table = bytearray(_TABLE_BYTES)
    for offset, (layout, values) in fields.items():
        struct.pack_into(order + layout, table, offset, *map(round, values))
    return bytes(table)


def _trigger(address: int, register: int) -> bytes:
    return sealed(bytes([address, 0x10]) + words(register, 1) + bytes([2, 0, 0]))


class JkPbDevice(ModbusDevice):
    driver = "jk-pb"
    variants = ("mastered", "modbus", "trigger")
    mastered_variants = ("mastered",)
    variant_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {"trigger": {"trigger": True}}
    max_series = 32

    @property
    def addresses(self) -> range:
        first = 0 if self.variant == "mastered" else 1
        return range(first, first + self.options.packs)

    def registers(self, pack: RackPack) -> dict[int, int]:
        """Addresses count bytes, so a word starts at every other one."""
        tables = {base: _table(pack, base, ">") for base in (_SETTINGS, _LIVE)}
        return {
            base + at: int.from_bytes(table[at : at + 2])
            for base, table in tables.items()
            for at in range(0, 0x100, 2)
        }

    def data(self, pack: RackPack, function: int, first: int, count: int) -> bytes:
        registers = self.registers(pack)
        return words(*(registers[first + 2 * place] for place in range(count))) if function == 3 else b""

    def reply(self, request: bytes, stack: Stack) -> bytes:
        address, register = request[0], int.from_bytes(request[2:4])
        if address not in stack or register not in _FRAME_TYPES or request != _trigger(address, register):
            return super().reply(request, stack)
        frame_type, base = _FRAME_TYPES[register]
        frame = b"\x55\xaa\xeb\x90" + bytes([frame_type, 0]) + _table(stack[address], base, "<")
        return frame + bytes([sum(frame) % 256]) + sealed(request[:6])

    def round(self, stack: Stack) -> Iterable[bytes]:
        for address in stack:
            for register in _FRAME_TYPES:
                request = _trigger(address, register)
                yield (request if address else b"") + self.reply(request, stack)
        yield b"".join(_trigger(address, 0x1620) for address in range(len(stack), self.max_packs + 1))


DEVICE = JkPbDevice
