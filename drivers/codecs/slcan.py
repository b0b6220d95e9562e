"""The lines of a serial CAN adapter (the Lawicel protocol), such as `t3562AABB`."""

import re

from drivers.codecs.can_frame import Frame

_LONGEST_LINE = 160
_LENGTHS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64)
_TIMESTAMP_DIGITS = 4
# Noise may precede a classic frame. The letters of CAN FD are also hex digits, so they must open a line.
_FRAME = re.compile(
    rb"(?:(?:t|\A[db])(?P<short>[0-7]H{2})|(?:[Tx]|\A[DB])(?P<long>[01]H{7}))(?P<size>H)(?P<digits>H*)\Z".replace(
        b"H", b"[0-9A-Fa-f]"
    )
)
_NO_DATA = re.compile(rb"[zZ]?|[rRvVNF][0-9A-Za-z]{2,13}")  # acknowledgements, remote frames and status


class SlcanDecoder:
    def __init__(self) -> None:
        self.buffer = b""

    def feed(self, data: bytes) -> tuple[list[Frame], int]:
        """The frames that `data` completes, and how many lines were damaged."""
        *lines, rest = (self.buffer + data).replace(b"\a", b"\r").replace(b"\n", b"\r").split(b"\r")
        self.buffer = rest[-_LONGEST_LINE:]
        frames, damaged = [], int(len(rest) > _LONGEST_LINE)
        for line in lines:
            if frame := _decode(line[-_LONGEST_LINE:]):
                frames.append(frame)
            elif not _NO_DATA.fullmatch(line):
                damaged += 1
        return frames, damaged


def _decode(line: bytes) -> Frame | None:
    match = _FRAME.search(line)
    if match is None:
        return None
    size = _LENGTHS[int(match["size"], 16)]
    if len(match["digits"]) - 2 * size not in (0, _TIMESTAMP_DIGITS):
        return None
    data = bytes.fromhex(match["digits"][: 2 * size].decode())
    return Frame(int(match["short"] or match["long"], 16), data, extended=bool(match["long"]))
