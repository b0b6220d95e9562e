"""Several packs on one port."""

import struct
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from simulators.devices.contract import DeviceOptions
from simulators.devices.serial_device import PolledDevice, cell_millivolts, steps
from simulators.reading import Reading

CYCLES = 7
AIR_C, SWITCHES_C = 30.0, 35.0
_SHORTEST_LISTEN_S = 0.1


def unsigned(value: float, step: float) -> int:
    return steps(value, step, 0, 0xFFFF)


def signed(value: float, step: float) -> int:
    return steps(value, step, -0x8000, 0x7FFF) & 0xFFFF


def decikelvins(temperatures_c: Iterable[float], zero: int = 2731) -> list[int]:
    return [unsigned(t + zero / 10, 0.1) for t in temperatures_c]


def words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}H", *values)


@dataclass(frozen=True, slots=True)
class RackPack:
    """What a rack pack's board makes of a reading."""

    reading: Reading
    capacity_ah: float
    is_lfp: bool

    @property
    def cells_mv(self) -> list[int]:
        return cell_millivolts(self.reading)

    @property
    def probes_c(self) -> list[float]:
        """Always four."""
        return ((self.reading.temperatures_c or [25.0]) * 4)[:4]

    @property
    def remaining_ah(self) -> float:
        return self.capacity_ah * self.reading.board_soc_pct / 100

    @property
    def is_frozen(self) -> bool:
        """The board then flags that it is too cold to charge, and that its charge switch is open."""
        return self.reading.board_alarm or min(self.reading.temperatures_c, default=25.0) < 0

    @property
    def direction(self) -> int:
        """0 idle, 1 charging, 2 discharging."""
        return 0 if abs(self.reading.current_a) < 0.05 else 1 if self.reading.current_a > 0 else 2

    @property
    def cell_limits_v(self) -> tuple[float, float]:
        """The floor and the ceiling."""
        return (2.8, 3.6) if self.is_lfp else (2.8, 4.2)

    @property
    def charge_limit_a(self) -> float:
        return self.capacity_ah / 2

    @property
    def discharge_limit_a(self) -> float:
        return self.capacity_ah * 1.5


Stack = Mapping[int, RackPack]
"""By address."""


class StackDevice(PolledDevice):
    max_packs = 16
    max_series = 16
    first_address: ClassVar[int] = 1
    mastered_variants: ClassVar[tuple[str, ...]] = ()
    """In these, the first pack polls the others, and nothing is answered."""
    variant_settings: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    def __init__(self, options: DeviceOptions) -> None:
        super().__init__(options)
        self.variant = options.variant or next(iter(self.variants), "")
        self._stack: Stack = {}

    @abstractmethod
    def reply(self, request: bytes, stack: Stack) -> bytes:
        """Nothing, if no pack would answer."""

    def round(self, stack: Stack) -> Iterable[bytes]:
        """The frames of one round of a master."""
        return ()

    @property
    def addresses(self) -> range:
        return range(self.first_address, self.first_address + self.options.packs)

    def stack(self, readings: Sequence[Reading]) -> Stack:
        packs = (
            RackPack(reading, self.options.capacity_ah, self.options.chemistry == "lfp")
            for reading in readings
        )
        return dict(zip(self.addresses, packs, strict=False))

    def answer(self, request: bytes, reading: Reading) -> bytes:
        return self.reply(request, self.stack([reading]))

    async def open(self) -> dict[str, Any]:
        source = await super().open() | {"address": self.addresses[0]}
        if self.options.speed > 1:
            source["listen_s"] = max(2 / self.options.speed, _SHORTEST_LISTEN_S)
        if self.variant in self.mastered_variants:
            source = {name: source[name] for name in ("driver", "port", "address")} | {"mode": "listen"}
        return source | dict(self.variant_settings.get(self.variant, {}))

    def sources(self, first: dict[str, Any]) -> list[dict[str, Any]]:
        return [first] + [first | {"address": address} for address in self.addresses[1:]]

    async def show(self, reading: Reading) -> None:
        await self.show_all([reading])

    async def show_all(self, readings: Sequence[Reading]) -> None:
        self._stack = self.stack(readings)
        if self.variant in self.mastered_variants:
            for frame in self.round(self._stack):
                self._send(frame)

    def _answer_now(self, request: bytes) -> bytes:
        return b"" if self.variant in self.mastered_variants else self.reply(request, self._stack)
