"""Bluetooth LE through BlueZ: one scan of each adapter, shared by all who listen on it."""

import asyncio
import contextlib
import importlib
import re
import time
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from pydantic import Field, field_validator

from drivers.contract import OpenError, SourceSettings

if TYPE_CHECKING:
    from bleak import BleakScanner
    from bleak.backends.device import BLEDevice
    from bleak.backends.scanner import AdvertisementData

DEFAULT_ADAPTER = "hci0"
INSTALL_ADVICE = "install bms-service with its extra [ble], or run deploy/install.sh with --ble"

_ADDRESS = re.compile(r"[0-9A-F]{2}(:[0-9A-F]{2}){5}")
_CALL_TIMEOUT_S = 10.0
_DEAF_AFTER_S = 10.0
_NO_SIGNAL_DBM = -127


def bluetooth_address(text: str) -> str | None:
    address = text.strip().upper().replace("-", ":")
    return address if _ADDRESS.fullmatch(address) else None


class BluetoothSettings(SourceSettings):
    address: str
    adapter: str = Field(default=DEFAULT_ADAPTER, pattern=r"^hci[0-9]{1,3}$")

    @field_validator("address")
    @classmethod
    def _is_an_address(cls, text: str) -> str:
        if address := bluetooth_address(text):
            return address
        raise ValueError("write it like A4:C1:38:12:34:56; `bms probe ble` lists those in range")


class Heard(NamedTuple):
    device: "BLEDevice"
    advertisement: "AdvertisementData"


def require(*packages: str) -> None:
    for package in packages:
        try:
            importlib.import_module(package)
        except ImportError:
            raise OpenError(f"Bluetooth needs the package {package}; {INSTALL_ADVICE}") from None


@contextlib.contextmanager
def as_link_errors(address: str) -> Iterator[None]:
    from bleak.exc import BleakError

    try:
        yield
    except (BleakError, EOFError, OSError) as error:
        cause = str(error).partition("\n")[0] or "no answer"
        raise OSError(f"lost {address}: {cause}") from error


class Radio:
    """BlueZ refuses a program a second scan, and many adapters make one connection at a time."""

    def __init__(self, adapter: str) -> None:
        self.connecting = asyncio.Lock()
        self._adapter = adapter
        self._changing = asyncio.Lock()
        self._listeners: list[Callable[[Heard], None]] = []
        self._scanner: BleakScanner | None = None
        self._heard_s = 0.0

    @contextlib.asynccontextmanager
    async def listening(self, listener: Callable[[Heard], None]) -> AsyncIterator[None]:
        self._listeners.append(listener)
        try:
            async with self._changing:
                # A scan ends without a word when bluetoothd restarts, or the adapter is reset.
                if self._scanner is None or time.monotonic() - self._heard_s > _DEAF_AFTER_S:
                    await self._stop()
                    await self._start()
            yield
        finally:
            self._listeners.remove(listener)
            async with self._changing:
                if not self._listeners:
                    await self._stop()

    async def find(self, address: str, timeout_s: float, is_enough: Callable[[Heard], bool]) -> Heard | None:
        """The first advertisement that is enough, or else the latest: a name may come apart from the rest."""
        latest: list[Heard] = []
        found = asyncio.Event()

        def take(heard: Heard) -> None:
            if heard.device.address == address and not found.is_set():
                latest[:] = [heard]
                if is_enough(heard):
                    found.set()

        async with self.listening(take):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(found.wait(), timeout_s)
        return latest[0] if latest else None

    def _hear(self, device: "BLEDevice", advertisement: "AdvertisementData") -> None:
        if advertisement.rssi != _NO_SIGNAL_DBM:  # without one, it comes from BlueZ's memory
            self._heard_s = time.monotonic()
            for listener in self._listeners.copy():
                listener(Heard(device, advertisement))

    async def _start(self) -> None:
        from bleak import BleakScanner

        scanner = BleakScanner(
            self._hear, bluez={"adapter": self._adapter, "filters": {"DuplicateData": True}}
        )
        try:
            await asyncio.wait_for(scanner.start(), _CALL_TIMEOUT_S)
        except Exception as error:  # D-Bus has errors of its own
            raise OpenError(_explain(error, self._adapter)) from error
        self._scanner, self._heard_s = scanner, time.monotonic()

    async def _stop(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner:
            with contextlib.suppress(Exception):  # BlueZ may be gone
                await asyncio.wait_for(scanner.stop(), _CALL_TIMEOUT_S)


_radios: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, Radio]] = WeakKeyDictionary()


def radio(adapter: str) -> Radio:
    radios = _radios.setdefault(asyncio.get_running_loop(), {})
    if adapter not in radios:
        radios[adapter] = Radio(adapter)
    return radios[adapter]


def _explain(error: Exception, adapter: str) -> str:
    text = " ".join(str(error).split()) or type(error).__name__
    if "AccessDenied" in text or isinstance(error, PermissionError):
        return "Bluetooth is denied to this user; join its group: sudo usermod -aG bluetooth USER"
    if "ServiceUnknown" in text or isinstance(error, FileNotFoundError | ConnectionError):
        return "BlueZ is not running; run: sudo apt install bluez && sudo systemctl enable --now bluetooth"
    if "NotReady" in text:
        return f"{adapter} is switched off; run: sudo rfkill unblock bluetooth && bluetoothctl power on"
    if "not found" in text:
        return f"there is no Bluetooth adapter {adapter}; plug one in, or name one of /sys/class/bluetooth"
    return f"cannot scan on {adapter}: {text}; try: sudo systemctl restart bluetooth"
