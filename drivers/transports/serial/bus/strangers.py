"""Notices the traffic of a master that speaks another protocol than ours."""

from drivers.codecs.bus import BusCodec
from drivers.codecs.modbus.codec import ModbusCodec
from drivers.codecs.modbus.maps.eg4 import Eg4Map
from drivers.codecs.tilde.codec import TildeCodec
from drivers.codecs.tilde.dialects import PACE


class Strangers:
    """Only intact frames count, or a floating line would keep us quiet for ever."""

    def __init__(self) -> None:
        self._codecs: list[BusCodec] = [TildeCodec(PACE), ModbusCodec(Eg4Map())]  # any make will do

    def are_in(self, data: bytes) -> bool:
        return sum(len(codec.feed(data)) for codec in self._codecs) > 0
