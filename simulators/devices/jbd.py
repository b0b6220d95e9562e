"""A JBD board. `large` counts in 0.1 A and 0.1 Ah; `dead-band` reports small currents as zero."""

import re

from simulators.devices.serial_device import PolledDevice, cell_millivolts, steps
from simulators.reading import Reading

_DEAD_BAND_A = 0.5
_TOO_COLD_TO_CHARGE = 0x20


def _words(*values: int) -> bytes:
    return b"".join((value % 0x10000).to_bytes(2) for value in values)


def _reply(command: int, data: bytes, status: int = 0) -> bytes:
    counted = bytes([status, len(data)]) + data
    return bytes([0xDD, command]) + counted + _words(-sum(counted)) + b"\x77"


class JbdDevice(PolledDevice):
    driver = "jbd"
    variants = ("plain", "large", "dead-band")
    max_series = 32
    request = re.compile(rb"\xDD\xA5.\x00..\x77", re.DOTALL)

    def answer(self, request: bytes, reading: Reading) -> bytes:
        command = request[2]
        if request[4:6] != _words(-command):
            return b""
        if command == 0x03:
            return _reply(command, self._status(reading))
        if command == 0x04:
            return _reply(command, _words(*cell_millivolts(reading)))
        if command == 0x05:
            return _reply(command, b"SIMULATED")
        return _reply(command, b"", status=0x80)

    def _status(self, reading: Reading) -> bytes:
        is_large = self.options.variant == "large"
        unit = 0.1 if is_large else 0.01
        is_unseen = self.options.variant == "dead-band" and abs(reading.current_a) < _DEAD_BAND_A
        capacity_ah = self.options.capacity_ah
        probes = [steps(t + 273.1, 0.1, 0, 0xFFFF) for t in reading.temperatures_c[:8]]
        measurements = _words(
            steps(reading.voltage_v, 0.01, 0, 0xFFFF),
            0 if is_unseen else steps(reading.current_a, unit, -0x8000, 0x7FFF),
            steps(capacity_ah * reading.board_soc_pct / 100, unit, 0, 0xFFFF),
            steps(capacity_ah, unit, 0, 0xFFFF),
        )
        cycles_date_and_flags = _words(7, 0x2C7C, 0, 0, _TOO_COLD_TO_CHARGE * reading.board_alarm)
        firmware, switches = 0x20, 0x83 if is_large else 0x03
        soc = steps(reading.board_soc_pct, 1, 0, 100)
        counts = bytes([firmware, soc, switches, len(reading.cell_voltages_v), len(probes)])
        return measurements + cycles_date_and_flags + counts + _words(*probes)


DEVICE = JbdDevice
