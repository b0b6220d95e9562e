"""The `daly-modbus` driver, for the H, K, M and S series."""

from pydantic import field_validator

from drivers.codecs.modbus.maps.daly import ASKED_BASE, BOARDS, LONE_UNIT, REPLY_BASE, DalyMap
from drivers.contract import Driver
from drivers.transports.serial.bus.settings import ModbusSettings
from drivers.transports.serial.bus.sharing import read


class DalyModbusSettings(ModbusSettings):
    address: int | None = None
    """The board's number, or the unit that it is asked at or answers as. None tries both maps."""

    gap_s = 0.03
    register_map = DalyMap

    @field_validator("address")
    @classmethod
    def _as_the_asked_unit(cls, address: int | None) -> int | None:
        if address is None or address == LONE_UNIT:
            return address
        for base in (0, REPLY_BASE, ASKED_BASE):
            if address - base in BOARDS:
                return ASKED_BASE + address - base
        raise ValueError(f"give the board's number, from 1 to {BOARDS[-1]}, or {LONE_UNIT} for the older map")


DRIVER = Driver(DalyModbusSettings, read)
