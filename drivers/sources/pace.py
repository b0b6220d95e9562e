"""The `pace` driver, for version 25 of PACE's protocol."""

from pydantic import Field

from drivers.codecs.bus import BusCodec
from drivers.codecs.tilde.codec import TildeCodec
from drivers.codecs.tilde.dialects import PACE
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.sharing import read


class PaceSettings(BusSettings):
    address: int = Field(default=1, ge=0, le=0xFE)
    whole_stack: bool | None = None
    """Ask the first pack for all. None does so only for a pack that ignores its own address."""

    of_the_port = (*BusSettings.of_the_port, "whole_stack")

    def codec(self) -> BusCodec:
        return TildeCodec(PACE, self.whole_stack)


DRIVER = Driver(PaceSettings, read)
