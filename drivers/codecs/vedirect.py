"""Victron's VE.Direct text protocol."""

import re
from dataclasses import dataclass

from drivers.board_state import flagged
from drivers.codecs.framing import BAD_CHECKSUM, Decoder
from drivers.codecs.victron_alarms import ALARMS

_BLOCK_END = b"\r\nChecksum\t"
_FIELD = re.compile(rb"([\w#]{1,16})\t([ -~]{0,40})")
_FIRST_LABELS = ("PID", "H1")  # of the live block and the history block
_MAX_BLOCK_BYTES = 2048
_HEX_MESSAGE = re.compile(rb":[0-9A-F]{0,512}(\n|\Z)")
_INTEGER = re.compile(r"[-+]?\d+")


@dataclass(frozen=True, slots=True)
class Block:
    """A value is None where the block lacks it or the device sent `---`."""

    fields: dict[str, str]

    def _number(self, label: str, steps_per_unit: int) -> float | None:
        text = self.fields.get(label, "")
        return int(text) / steps_per_unit if _INTEGER.fullmatch(text) else None

    @property
    def voltage_v(self) -> float | None:
        return self._number("V", 1000)

    @property
    def current_a(self) -> float | None:
        return self._number("I", 1000)

    @property
    def soc_pct(self) -> float | None:
        return self._number("SOC", 10)

    @property
    def consumed_ah(self) -> float | None:
        return self._number("CE", -1000)

    @property
    def temperature_c(self) -> float | None:
        return self._number("T", 1)

    @property
    def alarms(self) -> list[str]:
        return flagged(int(self._number("AR", 1) or 0), ALARMS)

    @property
    def is_battery_monitor(self) -> bool:
        """False for a charger, or a shunt set to DC meter: their current is not the battery's own."""
        return self.fields.keys().isdisjoint({"VPV", "PPV", "CS"}) and self.fields.get("MON", "0") == "0"


class VeDirectDecoder(Decoder[Block]):
    def __init__(self) -> None:
        super().__init__()
        self._unfinished_hex = b""
        self.hex_messages = 0

    @property
    def pending_bytes(self) -> int:
        return len(self._buffer) + len(self._unfinished_hex)

    def flush(self) -> None:
        super().flush()
        self._unfinished_hex = b""

    def feed(self, data: bytes) -> list[Block]:
        data, self._unfinished_hex = self._unfinished_hex + data, b""
        blocks = []
        position = 0
        while message := _HEX_MESSAGE.search(data, position):
            blocks += self._feed_text(data[position : message.start()])
            position = message.end()
            if self._buffer.endswith(_BLOCK_END):  # this colon is a checksum
                blocks += self._feed_text(b":")
                position = message.start() + 1
            elif message[1]:
                self.hex_messages += 1
            else:
                self._unfinished_hex = message[0]
        return blocks + self._feed_text(data[position:])

    def _feed_text(self, text: bytes) -> list[Block]:
        buffer = self._buffer + text
        blocks = []
        start = 0
        while 0 <= (label := buffer.find(_BLOCK_END, start)) < len(buffer) - len(_BLOCK_END):
            end = label + len(_BLOCK_END) + 1
            fields, size = _trailing_fields(buffer[start:label])
            if fields and sum(buffer[label - size : end]) & 0xFF == 0:
                blocks.append(Block(fields))
                self._skip(label - size - start)
                start = end
            else:
                self.faults[BAD_CHECKSUM] += 1
                # If the checksum byte was lost, this one opens the next block.
                start = end - 1 if buffer[end - 1 : end] == b"\r" else end
        keep = max(start, len(buffer) - _MAX_BLOCK_BYTES)
        self._skip(keep - start)
        self._buffer = buffer[keep:]
        return blocks


def _trailing_fields(text: bytes) -> tuple[dict[str, str], int]:
    """The block that `text` ends with, and its size. Reading backwards leaves out noise and cut blocks."""
    fields: dict[str, str] = {}
    size = 0
    for line in reversed(text.split(b"\r\n")[1:]):
        field = _FIELD.fullmatch(line)
        if not field or (label := field[1].decode()) in fields:
            break
        fields[label] = field[2].decode()
        size += len(line) + 2
        if label in _FIRST_LABELS:
            break
    return dict(reversed(fields.items())), size
