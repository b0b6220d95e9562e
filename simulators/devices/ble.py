"""A JBD board behind its Bluetooth module, which relays the serial frames unchanged."""

from typing import TYPE_CHECKING, Any

from simulators.devices.bluetooth_device import BluetoothDevice
from simulators.devices.contract import DeviceError
from simulators.devices.jbd import JbdDevice
from simulators.reading import Reading

if TYPE_CHECKING:
    from simulators.devices.bluez import Peripheral

_FASTEST_POLL_S = 0.05


class BleDevice(BluetoothDevice):
    def appear(self) -> tuple["Peripheral", dict[str, Any]]:
        from simulators.devices.bluez import Peripheral

        if self.options.series > JbdDevice.max_series:
            raise DeviceError(f"a ble device has {JbdDevice.max_series} cells at most; lower --series")
        self._board = JbdDevice(self.options)
        source: dict[str, Any] = {"driver": "ble"}
        if self.options.speed > 1:
            source["poll_interval_s"] = max(2 / self.options.speed, _FASTEST_POLL_S)
        return Peripheral(address="02:00:00:00:00:01", name="JBD-SIMULATED"), source

    def take(self, reading: Reading, peripheral: "Peripheral") -> None:
        board = self._board
        peripheral.answer = lambda request: (
            board.answer(request, reading) if board.request.fullmatch(request) else b""
        )


DEVICE = BleDevice
