"""A Daly board.

`padded` answers the address 0x80 only and always sends 16 frames of cells, as older firmware does.
`inverted` sends the current with the other sign, and `from-zero` numbers its frames as the vendor's
documents do.
"""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

from simulators.devices.contract import DeviceError
from simulators.devices.racks.stack import RackPack, Stack, StackDevice
from simulators.devices.serial_device import cell_millivolts, steps
from simulators.reading import Reading

_LEFTOVER = b"\x40"  # real boards do not clear the bytes that they do not use


def _frame(board: int, command: int, data: bytes) -> bytes:
    frame = bytes([0xA5, board, command, 0x08]) + data.ljust(8, _LEFTOVER)
    return frame + bytes([sum(frame) % 256])


class DalyDevice(StackDevice):
    driver = "daly"
    variants = ("plain", "padded", "inverted", "from-zero")
    variant_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {"inverted": {"invert_current": True}}
    max_series = 48
    request = re.compile(rb"\xA5..\x08.{9}", re.DOTALL)

    @property
    def addresses(self) -> range:
        if self.variant == "padded" and self.options.packs > 1:
            raise DeviceError("the variant padded has one fixed address; leave --packs out")
        return super().addresses

    async def open(self) -> dict[str, Any]:
        source = await super().open()
        if self.options.packs == 1:
            del source["address"]
        return source

    def reply(self, request: bytes, stack: Stack) -> bytes:
        board = request[1] - (0x7F if self.variant == "padded" else 0x3F)
        if board not in stack or sum(request[:12]) % 256 != request[12]:
            return b""
        return b"".join(_frame(board, request[2], data) for data in self._data(request[2], stack[board]))

    def _data(self, command: int, pack: RackPack) -> list[bytes]:
        reading = pack.reading
        probes = bytes(steps(t + 40, 1, 0, 255) for t in reading.temperatures_c[:16])
        match command:
            case 0x90:
                return [self._pack(reading)]
            case 0x93:
                return [self._state(pack)]
            case 0x94:
                return [bytes([len(reading.cell_voltages_v), len(probes), 0, 0, 0, 0, 7])]
            case 0x95:
                cells = b"".join(millivolts.to_bytes(2) for millivolts in cell_millivolts(reading))
                return self._burst(cells, 6, at_least=16 if self.variant == "padded" else 0)
            case 0x96:
                return self._burst(probes, 7)
            case 0x98:
                return [bytes([0, 0x08 * pack.is_frozen, 0, 0, 0, 0, 0, 0])]
        return []

    def _burst(self, payload: bytes, bytes_per_frame: int, at_least: int = 0) -> list[bytes]:
        frames = max(-(-len(payload) // bytes_per_frame), at_least)
        parts = (payload[n * bytes_per_frame :][:bytes_per_frame] for n in range(frames))
        numbered = enumerate(parts, 0 if self.variant == "from-zero" else 1)
        return [bytes([number]) + part.ljust(bytes_per_frame, b"\0") for number, part in numbered]

    def _pack(self, reading: Reading) -> bytes:
        sent_a = reading.current_a if self.options.variant == "inverted" else -reading.current_a
        values = (reading.voltage_v, 0, 3000 + sent_a, min(reading.board_soc_pct, 100))
        return b"".join(steps(value, 0.1, 0, 0xFFFF).to_bytes(2) for value in values)

    def _state(self, pack: RackPack) -> bytes:
        flags = bytes([pack.direction, not pack.is_frozen, 1, int(pack.reading.time_s) % 256])
        return flags + steps(pack.remaining_ah, 0.001, 0, 0xFFFFFFFF).to_bytes(4)


DEVICE = DalyDevice
