"""A JK board. `version-0` sends the current in the older encoding."""

import re

from simulators.devices.serial_device import PolledDevice, cell_millivolts, steps
from simulators.reading import Reading

PASSWORD = b"s3cr3t-pin"

_UNPLUGGED_PROBE = 300
_TOO_COLD = 0x200


def _field(field: int, size: int, value: int = 0) -> bytes:
    return bytes([field]) + value.to_bytes(size)


def _temperature(temperature_c: float) -> int:
    degrees = steps(temperature_c, 1, -40, 99)
    return degrees if degrees > 0 else 100 + abs(degrees)


class JkDevice(PolledDevice):
    driver = "jk"
    variants = ("plain", "version-0")
    max_series = 32
    request = re.compile(rb"\x4E\x57\x00\x13.{17}", re.DOTALL)

    def answer(self, request: bytes, reading: Reading) -> bytes:
        if request[8] != 0x06 or sum(request[:17]) != int.from_bytes(request[19:]):
            return b""
        fields = self._measurements(reading) + self._configuration(reading)
        frame = b"NW" + (len(fields) + 18).to_bytes(2) + bytes([0, 0, 0, 0, 0x06, 0, 1])
        frame += fields + bytes([0, 0, 0, 0, 0x68])
        return frame + (sum(frame) % 0x10000).to_bytes(4)

    @property
    def _version(self) -> int:
        return 0 if self.options.variant == "version-0" else 1

    def _current(self, current_a: float) -> int:
        if self._version == 0:
            return steps(100 - current_a, 0.01, 0, 0xFFFF)
        return steps(abs(current_a), 0.01, 0, 0x7FFF) + (0x8000 if current_a > 0 else 0)

    def _measurements(self, reading: Reading) -> bytes:
        cells = b"".join(_field(n, 2, millivolts) for n, millivolts in enumerate(cell_millivolts(reading), 1))
        probes = [_temperature(t) for t in reading.temperatures_c] or [_UNPLUGGED_PROBE]
        return b"".join(
            [
                _field(0x79, 1, len(cells)) + cells,
                _field(0x80, 2, 35),
                _field(0x81, 2, probes[0]),
                _field(0x82, 2, probes[-1]),
                _field(0x83, 2, steps(reading.voltage_v, 0.01, 0, 0xFFFF)),
                _field(0x84, 2, self._current(reading.current_a)),
                _field(0x85, 1, steps(reading.board_soc_pct, 1, 0, 100)),
                _field(0x86, 1, 2),
                _field(0x87, 2, 7),
                _field(0x89, 4),
                _field(0x8A, 2, len(reading.cell_voltages_v)),
                _field(0x8B, 2, _TOO_COLD * reading.board_alarm),
                _field(0x8C, 2, 0b011),
            ]
        )

    def _configuration(self, reading: Reading) -> bytes:
        """The board's limits are left at zero, but each takes its place in the frame."""
        return b"".join(
            [
                *(_field(field, 1 if field == 0x9D else 2) for field in range(0x8E, 0xA9)),
                _field(0xA9, 1, len(reading.cell_voltages_v)),
                _field(0xAA, 4, round(self.options.capacity_ah)),
                *(_field(field, 2 if field in (0xAD, 0xB0) else 1) for field in range(0xAB, 0xB2)),
                b"\xb2" + PASSWORD,
                _field(0xB3, 1),
                b"\xb4SIMULATE\xb52401",
                _field(0xB6, 4),
                b"\xb7" + b"SIMULATED".ljust(15, b"_"),
                _field(0xB8, 1),
                _field(0xB9, 4),
                _field(0xBA, 24),
                _field(0xC0, 1, self._version),
            ]
        )


DEVICE = JkDevice
