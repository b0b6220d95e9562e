"""The `eg4` driver, for the LifePower4."""

from pydantic import Field

from drivers.codecs.bus import BusCodec
from drivers.codecs.tilde.codec import TildeCodec
from drivers.codecs.tilde.dialects import EG4
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.sharing import read


class Eg4Settings(BusSettings):
    address: int = Field(default=1, ge=0, le=0xFE)

    def codec(self) -> BusCodec:
        return TildeCodec(EG4)


DRIVER = Driver(Eg4Settings, read)
