"""Daly's 13-byte serial frames. `daly_data` reads what they carry."""

import re
from dataclasses import dataclass

from drivers.codecs.daly_data import DATA_BYTES
from drivers.codecs.framing import FrameDecoder

HOST_ADDRESSES = (0x40, 0x80)
"""Firmware answers one or the other."""
LAST_BOARD = 0x1F
"""Higher addresses belong to hosts."""


@dataclass(frozen=True, slots=True)
class Frame:
    board: int
    """In a request, the host's address."""
    command: int
    data: bytes


def read_request(address: int, command: int, padding: int = 0) -> bytes:
    covered = bytes([0xA5, address, command, DATA_BYTES, *[padding] * DATA_BYTES])
    return covered + bytes([sum(covered) & 0xFF])


class DalyDecoder(FrameDecoder[Frame]):
    header = re.compile(rb"\xA5.[\x90-\x98]\x08", re.DOTALL)
    header_bytes = 4

    def _frame_bytes(self, header: bytes) -> int:
        return 13

    def _is_intact(self, frame: bytes) -> bool:
        return sum(frame[:-1]) & 0xFF == frame[-1]

    def _is_request(self, frame: bytes) -> bool:
        return False  # a listener needs them

    def _decode(self, frame: bytes) -> Frame:
        return Frame(board=frame[1], command=frame[2], data=frame[4:-1])
