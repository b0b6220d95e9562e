"""What sets the makes apart."""

from collections.abc import Callable
from dataclasses import dataclass

from drivers.codecs.readout import Readout
from drivers.codecs.tilde import measurements, status

Parser = Callable[[int, bytes], Readout | None]
"""Takes an address and one pack's record. None, or a struct.error, means that the layout does not fit."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Dialect:
    name: str
    version: int
    device_type: int = 0x46
    measurement: Parser
    status: Parser
    repeats_address: bool = True
    """Whether a request's INFO holds the address again."""
    first_of_stack: int | None = None
    """The address that also answers for all packs, if one does."""

    def accepts(self, version: int, device_type: int) -> bool:
        """A PACE record can pass for Pylontech's, with a tenth of the current. Only the version tells."""
        return device_type == self.device_type and (version == self.version or version not in (0x20, 0x25))


PYLONTECH = Dialect(
    name="Pylontech",
    version=0x20,
    measurement=measurements.pylontech,
    status=status.pylontech,
    first_of_stack=2,
)
PACE = Dialect(name="PACE", version=0x25, measurement=measurements.pace, status=status.pace, first_of_stack=1)
SEPLOS = Dialect(name="Seplos", version=0x20, measurement=measurements.seplos, status=status.seplos)
EG4 = Dialect(
    name="EG4",
    version=0x20,
    device_type=0x4A,
    measurement=measurements.eg4,
    status=status.eg4,
    repeats_address=False,
)
