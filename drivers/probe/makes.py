"""Where the packs of each driver on a bus are likely to be."""

from collections.abc import Sequence
from typing import NamedTuple


class Call(NamedTuple):
    """One way to ask one pack."""

    address: int | None
    attempt: int = 0


class Make(NamedTuple):
    driver: str
    speeds: tuple[int, ...]
    usual: Sequence[int | None]
    """The addresses that are tried before any make's others."""
    addresses: Sequence[int] = ()
    """Those of a stack."""
    last_resorts: Sequence[Call] = ()
    """Calls that a pack may answer beside its own address, so they count only where no address does."""

    @property
    def usual_calls(self) -> list[Call]:
        return [*map(Call, self.usual), *self.last_resorts]

    @property
    def other_calls(self) -> list[Call]:
        return [Call(address) for address in self.addresses if address not in self.usual]


_FROM_1, _THEN_0 = range(1, 17), [*range(1, 16), 0]
_PYLONTECH_GROUP_1 = range(0x12, 0x20)

# A board may lose the request that wakes it, and a console the one behind other makes' bytes. Hence twice.
MAKES = (
    Make("daly", (9600,), [1, 1], _FROM_1, [Call(None, attempt) for attempt in (0, 1, 1, 2, 3)]),
    Make("pylontech-console", (115_200,), [1, 1], _FROM_1),
    Make(
        "pylontech",
        (115_200, 9600),
        [2],
        [*range(2, 0x12), *_PYLONTECH_GROUP_1, 1, 0],
        [Call(2, 1), Call(1, 1)],
    ),
    Make("seplos", (19_200, 9600), [0, 1], range(16)),
    Make("pace", (9600,), [1, 0], _THEN_0, [Call(1, 1)]),
    Make("eg4", (9600,), [1], [*_FROM_1, 0]),
    Make("jk-pb", (115_200, 9600), [1], range(1, 16)),
    Make("seplos-modbus", (19_200,), [1, 0], [*_FROM_1, 0]),
    Make("eg4-modbus", (9600,), [1, 2], _FROM_1),
    Make("pace-modbus", (9600,), [1], _THEN_0),
    Make("daly-modbus", (9600,), [0x81], range(0x81, 0x91), [Call(0xD2)]),
    Make("renogy", (9600,), [0x30, 0x21], [*range(0x30, 0x40), *range(0x21, 0x29)], [Call(0xF7), Call(0xFF)]),
)
