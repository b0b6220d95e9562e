"""The `eg4-modbus` driver, for the LL and the LifePower4 v2."""

from pydantic import Field

from drivers.codecs.modbus.maps.eg4 import Eg4Map
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import CurrentStep, ModbusSettings
from drivers.transports.serial.bus.sharing import read


class Eg4ModbusSettings(ModbusSettings):
    address: int = Field(default=1, ge=0, le=0xFF)
    current_step_ma: CurrentStep = 10

    gap_s = 0.1
    register_map = Eg4Map
    usual_step_ma = 10


DRIVER = Driver(Eg4ModbusSettings, read)
