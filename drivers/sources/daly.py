"""The `daly` driver."""

from typing import Self, cast

from pydantic import Field, model_validator

from drivers.codecs.bus import BusCodec, Plan
from drivers.codecs.daly import LAST_BOARD
from drivers.codecs.daly_bus import DalyCodec
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import BusSettings
from drivers.transports.serial.bus.sharing import read
from drivers.transports.serial.settings import Timeout


class DalySettings(BusSettings):
    reply_timeout_s: Timeout = 1.0
    listen_s: float = Field(default=2.0, ge=0, le=600)
    board: int | None = Field(default=None, ge=1, le=LAST_BOARD)
    """Take replies from this board only. None takes any."""
    address: int | None = Field(default=None, ge=1, le=0xFF)
    """The board's number, as in other drivers. A higher value is the host's address to ask with."""

    gap_s = 0.03  # longer than the gaps within a burst, whose surplus frames must pass first
    refuses_contested_port = False  # such settings started in release 0.1.0, so they still must

    @model_validator(mode="after")
    def _names_one_board(self) -> Self:
        if self.address and self.address <= LAST_BOARD and self.board not in (None, self.address):
            raise ValueError("address and board name different boards; keep one of them")
        return self

    @property
    def pack_address(self) -> int | None:
        return self.address if self.address and self.address <= LAST_BOARD else self.board

    def codec(self) -> BusCodec:
        return DalyCodec()

    def plan(self, codec: BusCodec, attempt: int) -> Plan:
        host_address = self.address if self.address and self.address > LAST_BOARD else None
        return cast(DalyCodec, codec).plan(self.pack_address, attempt, host_address)


DRIVER = Driver(DalySettings, read)
