"""The `jk-pb` driver, for JK's inverter BMS."""

from typing import Self

from pydantic import Field, model_validator

from drivers.codecs.bus import BusCodec
from drivers.codecs.jk_pb import JkPbCodec
from drivers.codecs.modbus.maps.jk import JkMap
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import ModbusSettings
from drivers.transports.serial.bus.sharing import read
from drivers.transports.serial.settings import Baud


class JkPbSettings(ModbusSettings):
    baud: Baud = 115_200
    address: int = Field(default=0, ge=0, le=0xF7)
    """0 is the master of a stack, which can only be listened to."""
    listen_s: float = Field(default=16.0, ge=0, le=600)
    """A master may take 15 s for a round."""
    trigger: bool = False
    """Ask for JK's own frames, in place of Modbus reads. The request is formally a write."""

    of_the_port = (*ModbusSettings.of_the_port, "trigger")
    register_map = JkMap

    @model_validator(mode="after")
    def _can_be_asked(self) -> Self:
        if self.trigger and self.framing == "tcp":
            raise ValueError("JK's own frames do not pass a Modbus TCP gateway; leave trigger out")
        if self.address == 0 and (self.trigger or self.mode == "poll" or self.framing == "tcp"):
            raise ValueError(
                "a pack at address 0 is the master, and cannot be asked; set address to the pack's"
            )
        return self

    def codec(self) -> BusCodec:
        return super().codec() if self.framing == "tcp" else JkPbCodec(self.trigger)


DRIVER = Driver(JkPbSettings, read)
