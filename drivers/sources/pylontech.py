"""The `pylontech` driver."""

from typing import Literal

from pydantic import Field

from drivers.codecs.bus import BusCodec
from drivers.codecs.tilde.codec import TildeCodec
from drivers.codecs.tilde.dialects import PYLONTECH
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import BusSettings, CurrentStep
from drivers.transports.serial.bus.sharing import read
from drivers.transports.serial.settings import Baud


class PylontechSettings(BusSettings):
    baud: Baud = 115_200
    address: int = Field(default=2, ge=0, le=0xFE)
    whole_stack: bool | None = None
    """Ask the first pack for all. None does so only for a pack that ignores its own address."""
    current_step_ma: CurrentStep = 100
    capacity_step_mah: Literal[1, 10] = 1
    """Some packs that imitate Pylontech count in 10 mAh, and nothing flags it."""

    of_the_port = (*BusSettings.of_the_port, "whole_stack")
    usual_step_ma = 100

    @property
    def capacity_factor(self) -> float:
        return self.capacity_step_mah

    def codec(self) -> BusCodec:
        return TildeCodec(PYLONTECH, self.whole_stack)


DRIVER = Driver(PylontechSettings, read)
