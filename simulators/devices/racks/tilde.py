"""Packs that speak hexadecimal text after a `~`."""

import re
from abc import abstractmethod
from typing import ClassVar

from simulators.devices.racks.stack import RackPack, Stack, StackDevice, words

_UNKNOWN_COMMAND = 0x04


def counted_words(values: list[int]) -> bytes:
    return bytes([len(values)]) + words(*values)


def clear_codes(pack: RackPack, probe_count: int) -> bytes:
    """The start of a status record, with no cell or probe beyond its limits."""
    cell_count = len(pack.cells_mv)
    return bytes([cell_count, *[0] * cell_count, probe_count, *[0] * probe_count])


class TildeDevice(StackDevice):
    request = re.compile(rb"~[0-9A-F]{16,20}\r")
    version: ClassVar[int] = 0x20
    device_type: ClassVar[int] = 0x46
    speaks_for_stack: ClassVar[bool] = False

    @abstractmethod
    def measurements(self, pack: RackPack) -> bytes: ...

    @abstractmethod
    def status(self, pack: RackPack) -> bytes: ...

    def frame(self, address: int, code: int, info: bytes = b"") -> bytes:
        length = f"{2 * len(info):03X}"
        check = (16 - sum(int(digit, 16) for digit in length) % 16) % 16
        text = bytes([self.version, address, self.device_type, code]).hex() + f"{check:X}{length}{info.hex()}"
        body = text.upper().encode()
        return b"~" + body + f"{(0x10000 - sum(body)) % 0x10000:04X}\r".encode()

    def reply(self, request: bytes, stack: Stack) -> bytes:
        if len(request) % 2:
            return b""
        fields = bytes.fromhex(request[1:-5].decode())
        address, command, info = fields[1], fields[3], fields[6:]
        if address not in stack or request != self.frame(address, command, info):
            return b""
        if self.variant == "first-only" and address != self.first_address:
            return b""
        return self.serve(address, command, info, stack)

    def serve(self, address: int, command: int, info: bytes, stack: Stack) -> bytes:
        if command not in (0x42, 0x44):
            return self.frame(address, _UNKNOWN_COMMAND)
        record = self.measurements if command == 0x42 else self.status
        if info != b"\xff":
            return self.frame(address, 0, bytes([0, address]) + record(stack[address]))
        if not self.speaks_for_stack or address != self.first_address:
            return b""
        return self.frame(address, 0, bytes([0, len(stack)]) + b"".join(map(record, stack.values())))
