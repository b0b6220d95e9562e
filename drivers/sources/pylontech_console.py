"""The `pylontech-console` driver, also for Pytes."""

import asyncio
from typing import Self

from pydantic import Field, model_validator

from drivers.codecs.bus import BusCodec
from drivers.codecs.console import WAKE_UP, WAKE_UP_BAUD, ConsoleCodec
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.sharing import read
from drivers.transports.serial.port import open_port
from drivers.transports.serial.settings import Baud, Timeout

_WAKING_S = 1.0


class ConsoleSettings(BusSettings):
    baud: Baud = 115_200
    address: int = Field(default=1, ge=1, le=99)
    reply_timeout_s: Timeout = 1.0
    listen_s: float = Field(default=1.0, ge=0, le=600)
    """RS232 joins only two, so another master is unlikely."""
    wake_up: bool = False
    """Switch an older pack's port to its console, each time that the port is opened."""

    of_the_port = (*BusSettings.of_the_port, "wake_up")

    @model_validator(mode="after")
    def _can_wake(self) -> Self:
        if self.wake_up and (self.port.startswith("socket://") or self.mode == "listen"):
            raise ValueError(
                "wake_up must send at another speed, so it needs a local or rfc2217 port that is polled"
            )
        return self

    def codec(self) -> BusCodec:
        return ConsoleCodec()

    async def prepare_port(self) -> None:
        if self.wake_up:
            async with open_port(self.port, WAKE_UP_BAUD) as port:
                port.write(WAKE_UP)
                await asyncio.sleep(_WAKING_S)


DRIVER = Driver(ConsoleSettings, read)
