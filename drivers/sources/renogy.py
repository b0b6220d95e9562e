"""The `renogy` driver."""

from pydantic import Field

from drivers.codecs.modbus.maps.renogy import RenogyMap
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import CurrentStep, ModbusSettings
from drivers.transports.serial.bus.sharing import read


class RenogySettings(ModbusSettings):
    address: int = Field(default=0x30, ge=1, le=0xFF)
    current_step_ma: CurrentStep = 10

    register_map = RenogyMap
    usual_step_ma = 10


DRIVER = Driver(RenogySettings, read)
