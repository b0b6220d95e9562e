"""What the simulated Bluetooth devices share. `port` is the path of their private bus's socket."""

import contextlib
import shlex
import sys
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from simulators.devices.contract import Device, DeviceError, DeviceOptions
from simulators.reading import Reading

if TYPE_CHECKING:
    from simulators.devices.bluez import Bluez, Peripheral


class BluetoothDevice(Device):
    faults = ("silence",)

    def __init__(self, options: DeviceOptions) -> None:
        super().__init__(options)
        self._stack = contextlib.AsyncExitStack()
        self._bluez: Bluez | None = None

    @abstractmethod
    def appear(self) -> tuple["Peripheral", dict[str, Any]]:
        """The peripheral, and its `source` table."""

    @abstractmethod
    def take(self, reading: Reading, peripheral: "Peripheral") -> None: ...

    async def open(self) -> dict[str, Any]:
        try:
            from simulators.devices.bluez import Bluez, private_bus
        except ImportError:
            raise DeviceError(
                "a Bluetooth device needs the extra [ble]; install bms-service with it"
            ) from None
        peripheral, source = self.appear()
        bus_address = await self._stack.enter_async_context(private_bus(self.options.port))
        self._bluez = Bluez([peripheral])
        await self._stack.enter_async_context(self._bluez.serving(bus_address))
        print(f"# Before bms run: export DBUS_SYSTEM_BUS_ADDRESS={shlex.quote(bus_address)}", file=sys.stderr)
        return source | {"address": peripheral.address}

    async def show(self, reading: Reading) -> None:
        if self._bluez:
            (peripheral,) = self._bluez.peripherals
            peripheral.in_range = self.options.faults.outage() is None
            self.take(reading, peripheral)
            self._bluez.advertise()

    async def close(self) -> None:
        await self._stack.aclose()
