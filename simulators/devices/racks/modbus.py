"""Packs that speak Modbus RTU."""

import re
import struct
from abc import abstractmethod
from typing import ClassVar

from simulators.devices.racks.stack import RackPack, Stack, StackDevice, words

_BAD_FUNCTION, _BAD_REGISTER = 1, 2


def sealed(body: bytes) -> bytes:
    remainder = 0xFFFF
    for byte in body:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder >> 1) ^ 0xA001 if remainder % 2 else remainder >> 1
    return body + bytes([remainder % 256, remainder // 256])


def read_request(unit: int, function: int, first: int, count: int) -> bytes:
    return sealed(bytes([unit, function]) + words(first, count))


def block(first: int, *values: int, size: int = 0) -> dict[int, int]:
    """Registers in a row, filled up with zeros to `size`."""
    return dict(enumerate([*values, *[0] * (size - len(values))], first))


class ModbusDevice(StackDevice):
    request = re.compile(rb".[\x01\x03\x04].{6}|.\x10.{9}", re.DOTALL)
    function: ClassVar[int] = 3

    @abstractmethod
    def registers(self, pack: RackPack) -> dict[int, int]: ...

    def replying_unit(self, address: int) -> int:
        return address

    def data(self, pack: RackPack, function: int, first: int, count: int) -> bytes:
        """Raises KeyError for a register that does not exist, and gives nothing for an unknown function."""
        if function != self.function:
            return b""
        registers = self.registers(pack)
        return words(*(registers[first + place] for place in range(count)))

    def reply(self, request: bytes, stack: Stack) -> bytes:
        address, function, first, count = struct.unpack_from(">BBHH", request)
        if address not in stack or sealed(request[:-2]) != request:
            return b""
        unit = self.replying_unit(address)
        try:
            data = self.data(stack[address], function, first, count)
        except KeyError:
            return sealed(bytes([unit, function | 0x80, _BAD_REGISTER]))
        if not data:
            return sealed(bytes([unit, function | 0x80, _BAD_FUNCTION]))
        return sealed(bytes([unit, function, len(data)]) + data)

    def _receive(self, data: bytes) -> None:
        """On a real line, the pause before a request ends whatever came before it."""
        if sealed(data[:-2]) == data:
            self._received = b""
        super()._receive(data)
