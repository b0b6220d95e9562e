"""A Victron SmartShunt with a temperature sensor, and Instant Readout turned on."""

import struct
from typing import TYPE_CHECKING, Any

from simulators.devices.bluetooth_device import BluetoothDevice
from simulators.devices.serial_device import steps
from simulators.devices.vedirect import TOO_COLD
from simulators.reading import Reading

if TYPE_CHECKING:
    from simulators.devices.bluez import Peripheral

KEY = bytes(range(0x10, 0x20))


def advertisement(record: bytes, counter: int, key: bytes = KEY) -> bytes:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    pad = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(counter.to_bytes(16, "little"))
    header = struct.pack("<BBHBHB", 0x10, 0x02, 0xA389, 0x02, counter, key[0])
    return header + bytes(plain ^ mask for plain, mask in zip(record, pad, strict=False))


def record(reading: Reading, capacity_ah: float, alarm_bits: int = 0) -> bytes:
    kelvin = steps(reading.temperatures_c[0] + 273.15, 0.01, 0, 0xFFFF) if reading.temperatures_c else 0xFFFF
    milliamperes = steps(reading.current_a, 0.001, -(2**21), 2**21 - 1)
    consumed = steps(capacity_ah * (1 - reading.board_soc_pct / 100), 0.1, 0, 0xFFFFE)
    soc = steps(reading.board_soc_pct, 0.1, 0, 1000)
    return (
        struct.pack("<HhHH", 0xFFFF, steps(reading.voltage_v, 0.01, 0, 0x7FFE), alarm_bits, kelvin)
        + (4 * milliamperes + 2).to_bytes(3, "little", signed=True)
        + struct.pack("<I", 0xC0000000 | soc << 20 | consumed)
    )


class VictronBleDevice(BluetoothDevice):
    _counter = 0

    def appear(self) -> tuple["Peripheral", dict[str, Any]]:
        from simulators.devices.bluez import Peripheral

        peripheral = Peripheral(address="02:00:00:00:00:02", name="SmartShunt SIMULATED")
        return peripheral, {"driver": "victron-ble", "key": KEY.hex()}

    def take(self, reading: Reading, peripheral: "Peripheral") -> None:
        self._counter = (self._counter + 1) % 0x10000
        peripheral.manufacturer_data[0x02E1] = advertisement(
            record(reading, self.options.capacity_ah, TOO_COLD * reading.board_alarm), self._counter
        )


DEVICE = VictronBleDevice
