"""The `seplos` driver, for Seplos v2."""

from pydantic import Field

from drivers.codecs.bus import BusCodec
from drivers.codecs.tilde.codec import TildeCodec
from drivers.codecs.tilde.dialects import SEPLOS
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.sharing import read
from drivers.transports.serial.settings import Baud


class SeplosSettings(BusSettings):
    baud: Baud = 19_200
    address: int = Field(default=0, ge=0, le=0xFE)

    def codec(self) -> BusCodec:
        return TildeCodec(SEPLOS)


DRIVER = Driver(SeplosSettings, read)
