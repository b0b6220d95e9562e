"""A stand-in for BlueZ on a private D-Bus: one adapter, and the peripherals in its range."""

import asyncio
import contextlib
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from simulators.devices.contract import DeviceError

_ADAPTER = "/org/bluez/hci0"
_DEVICE = "org.bluez.Device1"
_CHARACTERISTIC = "org.bluez.GattCharacteristic1"
_OBJECTS = "org.freedesktop.DBus.ObjectManager"
_NOTIFICATION_BYTES = 20
_BUS_SETTINGS = """<busconfig><auth>EXTERNAL</auth><listen>{}</listen><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""

_Properties = dict[str, Variant]


def _uuid(short: str) -> str:
    return f"0000{short}-0000-1000-8000-00805f9b34fb"


@dataclass(kw_only=True)
class Peripheral:
    """With `answer` it takes connections, and answers on ff01 what is written to ff02, as a JBD does."""

    address: str
    name: str
    manufacturer_data: dict[int, bytes] = field(default_factory=dict)
    answer: Callable[[bytes], bytes] | None = None
    in_range: bool = True

    @property
    def path(self) -> str:
        return f"{_ADAPTER}/dev_{self.address.replace(':', '_')}"


@contextlib.asynccontextmanager
async def private_bus(socket_path: str | None = None) -> AsyncIterator[str]:
    """Gives the value for DBUS_SYSTEM_BUS_ADDRESS."""
    if not (program := shutil.which("dbus-daemon")):
        raise DeviceError("a Bluetooth device needs dbus-daemon; run: sudo apt install dbus")
    with tempfile.TemporaryDirectory() as folder:
        address = _bus_address(socket_path or f"{folder}/bus")
        settings = Path(folder, "bus.conf")
        await asyncio.to_thread(settings.write_text, _BUS_SETTINGS.format(address))
        flags = (f"--config-file={settings}", "--nofork", "--print-address")
        process = await asyncio.create_subprocess_exec(
            program, *flags, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.DEVNULL
        )
        try:
            if not (process.stdout and await process.stdout.readline()):
                raise DeviceError(f"dbus-daemon cannot listen on {address}; choose another --port")
            yield address
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
            await process.wait()


def _bus_address(socket_path: str) -> str:
    path = Path(socket_path).absolute()
    if path.exists():  # dbus-daemon would take the place of another bus
        raise DeviceError(f"{path} exists; choose another --port")
    return "unix:path=" + "".join(
        chr(byte) if chr(byte) in "/._-" or bytes([byte]).isalnum() else f"%{byte:02x}"
        for byte in bytes(path)
    )


class Bluez:
    def __init__(self, peripherals: list[Peripheral]) -> None:
        self.peripherals = peripherals
        self.scanners: set[str] = set()
        adapter = {"Powered": Variant("b", True), "Roles": Variant("as", ["central"])}
        self._objects: dict[str, dict[str, _Properties]] = {_ADAPTER: {"org.bluez.Adapter1": adapter}}
        self._bus: MessageBus | None = None

    @contextlib.asynccontextmanager
    async def serving(self, bus_address: str) -> AsyncIterator[None]:
        bus = self._bus = await MessageBus(bus_address).connect()
        try:
            bus.add_message_handler(self._handle)
            await bus.request_name("org.bluez")
            self._add(_ADAPTER, self._objects[_ADAPTER])
            yield
        finally:
            bus.disconnect()
            with contextlib.suppress(Exception):
                await bus.wait_for_disconnect()  # type: ignore[no-untyped-call]

    def is_connected(self, peripheral: Peripheral) -> bool:
        return peripheral.path in self._objects and bool(
            self._objects[peripheral.path][_DEVICE]["Connected"].value
        )

    def advertise(self) -> None:
        """One advertisement from each peripheral that is not connected. One out of range loses its link."""
        for peripheral in self.peripherals:
            if not peripheral.in_range:
                self._disconnect(peripheral)
            elif self.scanners and not self.is_connected(peripheral):
                self._announce(peripheral)

    def _announce(self, peripheral: Peripheral) -> None:
        data = {company: Variant("ay", value) for company, value in peripheral.manufacturer_data.items()}
        heard = {"RSSI": Variant("n", -60), "ManufacturerData": Variant("a{qv}", data)}
        if peripheral.path in self._objects:
            self._change(peripheral.path, _DEVICE, heard)
            return
        device = {
            "Address": Variant("s", peripheral.address),
            "Adapter": Variant("o", _ADAPTER),
            "UUIDs": Variant("as", [_uuid("ff00")] if peripheral.answer else []),
            **dict.fromkeys(["Name", "Alias"], Variant("s", peripheral.name)),
            **dict.fromkeys(["Connected", "ServicesResolved", "Paired"], Variant("b", False)),
        }
        self._add(peripheral.path, {_DEVICE: device | heard})

    def _handle(self, call: Message) -> Message | None:
        if call.message_type != MessageType.METHOD_CALL:
            return None
        peripheral = next(
            (each for each in self.peripherals if (call.path or "").startswith(each.path)), None
        )
        match call.member:
            case "GetManagedObjects":
                return Message.new_method_return(call, "a{oa{sa{sv}}}", [self._objects])
            case "StartDiscovery" if call.sender in self.scanners:
                return Message.new_error(call, "org.bluez.Error.InProgress", "Operation already in progress")
            case "StartDiscovery":
                self.scanners.add(call.sender)
            case "StopDiscovery":
                self.scanners.discard(call.sender)
            case "Connect" if peripheral and peripheral.in_range and peripheral.answer:
                self._connect(peripheral)
            case "Disconnect" if peripheral:
                self._disconnect(peripheral)
            case "WriteValue" if peripheral and peripheral.answer and self.is_connected(peripheral):
                asyncio.get_running_loop().call_soon(
                    self._notify, peripheral, peripheral.answer(bytes(call.body[0]))
                )
            case "Connect" | "WriteValue":
                return Message.new_error(call, "org.bluez.Error.Failed", "Not connected")
        return Message.new_method_return(call)

    def _connect(self, peripheral: Peripheral) -> None:
        self._change(peripheral.path, _DEVICE, {"Connected": Variant("b", True)})
        service = f"{peripheral.path}/service0010"
        about = {"UUID": Variant("s", _uuid("ff00")), "Device": Variant("o", peripheral.path)}
        self._add(service, {"org.bluez.GattService1": about})
        for handle, short, flag in (("0011", "ff01", "notify"), ("0014", "ff02", "write-without-response")):
            about = {"UUID": Variant("s", _uuid(short)), "Service": Variant("o", service)}
            self._add(f"{service}/char{handle}", {_CHARACTERISTIC: about | {"Flags": Variant("as", [flag])}})
        self._change(peripheral.path, _DEVICE, {"ServicesResolved": Variant("b", True)})

    def _disconnect(self, peripheral: Peripheral) -> None:
        if self.is_connected(peripheral):
            self._change(
                peripheral.path,
                _DEVICE,
                dict.fromkeys(["ServicesResolved", "Connected"], Variant("b", False)),
            )

    def _notify(self, peripheral: Peripheral, reply: bytes) -> None:
        for start in range(0, len(reply), _NOTIFICATION_BYTES):
            value = Variant("ay", reply[start : start + _NOTIFICATION_BYTES])
            self._change(f"{peripheral.path}/service0010/char0011", _CHARACTERISTIC, {"Value": value})

    def _add(self, path: str, interfaces: dict[str, _Properties]) -> None:
        self._objects[path] = interfaces
        self._signal("/", _OBJECTS, "InterfacesAdded", "oa{sa{sv}}", [path, interfaces])

    def _change(self, path: str, interface: str, changes: _Properties) -> None:
        self._objects[path][interface] |= changes
        self._signal(
            path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as", [interface, changes, []]
        )

    def _signal(self, path: str, interface: str, member: str, signature: str, body: list[Any]) -> None:
        if self._bus and self._bus.connected:
            self._bus.send(Message.new_signal(path, interface, member, signature, body))
