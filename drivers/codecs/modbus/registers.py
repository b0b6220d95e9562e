"""The registers of one reply, and the contract of a map that gives them their meaning."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from drivers.codecs.readout import Readout

COILS, HOLDING, INPUT = 1, 3, 4


class Read(NamedTuple):
    function: int
    first: int
    size: int
    least_size: int | None = None
    """What is enough, should a board refuse that many."""

    @property
    def reply_bytes(self) -> int:
        return (self.size + 7) // 8 if self.function == COILS else 2 * self.size


class Reads(NamedTuple):
    """See `drivers.codecs.bus.Plan`."""

    unit: int
    measure: tuple[Read, ...]
    status: tuple[Read, ...] = ()


@dataclass(frozen=True, slots=True)
class Registers:
    """Another master may ask for any range, so each getter gives None for what lies outside it."""

    function: int
    first: int
    data: bytes
    address_bytes: int = 2
    """How many bytes one step of the address moves on."""
    byte_order: Literal["big", "little"] = "big"

    def integer(self, register: int, size: int = 2, *, signed: bool = False) -> int | None:
        start = (register - self.first) * self.address_bytes
        if not 0 <= start <= len(self.data) - size:
            return None
        return int.from_bytes(self.data[start : start + size], self.byte_order, signed=signed)

    def number(self, register: int, per_unit: int, size: int = 2, *, signed: bool = False) -> float | None:
        raw = self.integer(register, size, signed=signed)
        return None if raw is None else raw / per_unit

    def flag(self, register: int, mask: int = 0xFFFF, size: int = 2) -> bool | None:
        raw = self.integer(register, size)
        return None if raw is None else bool(raw & mask)

    def words(self, register: int, count: int, *, signed: bool = False) -> list[int]:
        """Those of `count` words that the reply holds, if it holds the first."""
        step = 2 // self.address_bytes
        words = [self.integer(register + place * step, signed=signed) for place in range(count)]
        return [word for word in words if word is not None] if words and words[0] is not None else []

    def cells_v(self, register: int, inputs: int, per_volt: int = 1000) -> list[float | None] | None:
        """Up to the last input that is in use."""
        step = 2 // self.address_bytes
        cells_v = [self.number(register + place * step, per_volt) for place in range(inputs)]
        while cells_v and not cells_v[-1]:
            cells_v.pop()
        return cells_v or None


class RegisterMap(ABC):
    name: ClassVar[str]
    has_cells: ClassVar[bool] = True
    unasked: ClassVar[Mapping[tuple[int, int], int]] = {}
    """For replies that come with no request: the first register, by their function and their byte count."""

    @abstractmethod
    def reads(self, address: int | None, attempt: int) -> Reads: ...

    @abstractmethod
    def decode(self, address: int, registers: Registers) -> Readout | None:
        """None if the values cannot be this map's."""

    def asked_unit(self, replying_unit: int) -> int:
        return replying_unit
