"""A Daly board on CAN. Its replies hold the same eight bytes as on a serial line."""

from typing import Any

from drivers.codecs.can_frame import Frame
from simulators.devices.can_device import CanDevice
from simulators.devices.contract import DeviceOptions
from simulators.devices.daly import DalyDevice
from simulators.reading import Reading

_SERIAL_FRAME_BYTES = 13
_FASTEST_POLL_S = 0.02
_SHORTEST_TIMEOUT_S = 0.1


class DalyCanDevice(CanDevice):
    driver = "can-daly"
    faults = (*CanDevice.faults, "echo", "sleep")
    variants = DalyDevice.variants
    requests = frozenset((0x18000140 | command << 16, True) for command in range(0x90, 0x99))

    def __init__(self, options: DeviceOptions, interface: str | None = None) -> None:
        super().__init__(options, interface)
        self._board = DalyDevice(options)
        self._reading: Reading | None = None

    async def open(self) -> dict[str, Any]:
        self.limit_series(DalyDevice.max_series)
        source = await super().open()
        if self.options.variant == "inverted":
            source["invert_current"] = True
        if (speed := self.options.speed) > 1:
            source["poll_interval_s"] = max(1 / speed, _FASTEST_POLL_S)
            source["reply_timeout_s"] = max(0.5 / speed, _SHORTEST_TIMEOUT_S)
        return source

    async def show(self, reading: Reading) -> None:
        self._reading = reading

    def hear(self, frame: Frame) -> None:
        if (frame.id, frame.extended) not in self.requests or self._reading is None:
            return
        command = frame.id >> 16 & 0xFF
        request = bytes([0xA5, 0x80 if self.options.variant == "padded" else 0x40, command, 8]) + bytes(8)
        reply = self._board.answer(request + bytes([sum(request) % 256]), self._reading)
        starts = range(0, len(reply), _SERIAL_FRAME_BYTES)
        frames = [Frame(0x18004001 | command << 16, reply[at + 4 : at + 12], extended=True) for at in starts]
        self.send([frame, *frames] if "echo" in self.options.faults.names else frames)


DEVICE = DalyCanDevice
