"""The `seplos-modbus` driver, for Seplos v3."""

from pydantic import Field

from drivers.codecs.modbus.maps.seplos import SeplosMap
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import ModbusSettings
from drivers.transports.serial.bus.sharing import read
from drivers.transports.serial.settings import Baud


class SeplosModbusSettings(ModbusSettings):
    baud: Baud = 19_200
    address: int = Field(default=1, ge=0, le=0xFF)

    register_map = SeplosMap


DRIVER = Driver(SeplosModbusSettings, read)
