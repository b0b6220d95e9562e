"""The contract of a codec for a wire that several packs share. It serves a poller and a listener alike."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from drivers.codecs.framing import Decoder
from drivers.codecs.readout import Readout

REFUSED = "refused"
WRONG_DEVICE = "wrong_device"


class Problem(NamedTuple):
    reason: str
    detail: str


@dataclass(frozen=True, slots=True)
class Asked:
    """A request on the wire: the echo of ours, or another master's."""

    request: bytes


@dataclass(frozen=True, slots=True)
class Reply:
    address: int
    request: bytes | None = None
    """The request that this settles, as the plan has it. None if it settles none."""
    readouts: tuple[Readout, ...] = ()
    problem: Problem | None = None
    is_by_place: bool = False
    """One pack speaks for its stack, and the others' addresses are only counted on from its own."""


Heard = Asked | Reply


class Plan(NamedTuple):
    """The requests that read one pack."""

    measure: tuple[bytes, ...]
    """For each sample. A pack that ignores the first is taken as silent."""
    status: tuple[bytes, ...] = ()
    """For what changes slowly. A pack may ignore any of them."""


class BusCodec(Decoder[Heard]):
    """It pairs each reply with its request, since most replies do not say what they answer."""

    has_cells = True
    """False if the cell voltages are too coarse to use."""

    @abstractmethod
    def plan(self, address: int | None, attempt: int = 0) -> Plan:
        """`attempt` counts the plans that the pack has ignored, for makes that are asked in several ways."""

    @abstractmethod
    def sending(self, request: bytes) -> bytes:
        """Take note of our own request, and give its bytes for the wire."""

    def at_timeout(self) -> list[Reply]:
        """What the bytes in hand still mean, now that no more will come for our request."""
        return []
