"""The contract between a simulated device and the program that plays readings to it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from simulators.devices.faults import Faults
from simulators.reading import Reading


class DeviceError(Exception):
    """The device cannot be what was asked for. The message is one line: the cause, then the remedy."""


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceOptions:
    series: int
    capacity_ah: float
    chemistry: str = "lfp"
    packs: int = 1
    """How many share the wire."""
    speed: float = 1.0
    """Simulated seconds in each real one."""
    faults: Faults = field(default_factory=Faults)
    port: str | None = None
    """Where the device appears: the path to link to its pseudo-terminal, or a SocketCAN channel."""
    variant: str | None = None
    """One of the device's `variants`."""
    mqtt_host: str = "127.0.0.1"
    mqtt_port: int = 1883
    topic: str = "bms/simulated"
    """The pack's own MQTT topic."""


class Device(ABC):
    """Opened once, shown each reading when its time has come, then closed."""

    faults: ClassVar[tuple[str, ...]] = ()
    """The faults that it can inject."""
    variants: ClassVar[tuple[str, ...]] = ()
    """The dialects that it speaks, the default first."""
    max_packs: ClassVar[int] = 1
    variants_without_alarms: ClassVar[tuple[str, ...]] = ()
    """These have no way to send a reading's `board_alarm`."""

    def __init__(self, options: DeviceOptions) -> None:
        self.options = options

    @abstractmethod
    async def open(self) -> dict[str, Any]:
        """Appear on the wire, and return the `source` table that connects to it."""

    @abstractmethod
    async def show(self, reading: Reading) -> None:
        """Send the reading, or keep it for the next request."""

    def sources(self, first: dict[str, Any]) -> list[dict[str, Any]]:
        """The table of each pack, given what `open` returned."""
        return [first]

    async def show_all(self, readings: Sequence[Reading]) -> None:
        """One reading for each pack."""
        await self.show(readings[0])

    @abstractmethod
    async def close(self) -> None:
        """Leave nothing behind. Also called when `open` failed."""
