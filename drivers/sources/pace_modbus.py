"""The `pace-modbus` driver."""

from pydantic import Field

from drivers.codecs.modbus.maps.pace import PaceMap
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import ModbusSettings
from drivers.transports.serial.bus.sharing import read


class PaceModbusSettings(ModbusSettings):
    address: int = Field(default=1, ge=0, le=0xFF)

    register_map = PaceMap


DRIVER = Driver(PaceModbusSettings, read)
