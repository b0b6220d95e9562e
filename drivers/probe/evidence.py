"""Gives a port's bytes to the codecs of the devices that never share one, and says what they point to."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from drivers.codecs import jbd
from drivers.codecs.framing import ECHO
from drivers.codecs.jk import JkDecoder
from drivers.codecs.line import LineDecoder
from drivers.codecs.line_fields import Line, meaning_of
from drivers.codecs.vedirect import Block, VeDirectDecoder
from drivers.probe.columns import guess_columns
from drivers.sources.line import SKIPPED_COLUMN

_KEPT_BYTES = 65_536
_TEXT = bytes(range(32, 127)) + b"\t\r\n"


@dataclass(frozen=True, slots=True)
class Finding:
    driver: str
    cell_count: int | None = None
    capacity_ah: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """What the `source` table needs beyond the driver, the port and the speed."""
    warning: str | None = None


def _vedirect_finding(block: Block) -> Finding:
    if not block.is_battery_monitor:
        warning = (
            "This is a charger or DC meter. Use it only if all of the battery's current flows through it."
        )
        return Finding("vedirect", settings={"any_device": True}, warning=warning)
    if block.consumed_ah and block.soc_pct is not None and block.soc_pct <= 95:
        return Finding("vedirect", capacity_ah=block.consumed_ah / (1 - block.soc_pct / 100))
    return Finding("vedirect")


class Evidence:
    def __init__(self) -> None:
        self.byte_count = 0
        self.has_echo = False
        self._finding: Finding | None = None
        self._heard = b""
        self._lines: deque[Line] = deque(maxlen=1024)
        self._jbd, self._jk = jbd.JbdDecoder(), JkDecoder()
        self._vedirect, self._line = VeDirectDecoder(), LineDecoder()

    def feed(self, data: bytes) -> None:
        self.byte_count += len(data)
        self._heard = (self._heard + data)[-_KEPT_BYTES:]
        for reply in self._jbd.feed(data):
            if isinstance(reply, jbd.Status):
                self._finding = Finding("jbd", reply.cell_count, reply.nominal_ah)
        for status in self._jk.feed(data):
            self._finding = Finding("jk", len(status.cell_voltages_v), status.nominal_ah)
        for block in self._vedirect.feed(data):
            if block.voltage_v is not None and block.current_a is not None:
                self._finding = _vedirect_finding(block)
        self._lines += self._line.feed(data)
        self.has_echo |= any(decoder.faults[ECHO] for decoder in (self._jbd, self._jk))

    @property
    def is_text(self) -> bool:
        return len(self._heard) >= 8 and len(self._heard.translate(None, _TEXT)) < 0.2 * len(self._heard)

    def finding(self) -> Finding | None:
        """The device, once there is no more to learn by listening."""
        if self._finding:
            return self._finding
        # Two currents, so that a whole round of values sent apart lies between them.
        if sum(line.current_a is not None for line in self._lines) >= 2:
            return self._line_finding()
        return None

    def best_guess(self) -> Finding | None:
        """For a device whose lines are rare, or have no names."""
        if any(line.current_a is not None for line in self._lines):
            return self._line_finding()
        if not (columns := guess_columns(self._heard)):
            return None
        cell_count = sum(name.startswith("cell") for name in columns)
        warning = (
            "The lines have no header that names them, so `columns` is a guess. Check each name and unit."
        )
        return Finding("line", cell_count or None, settings={"columns": columns}, warning=warning)

    def _line_finding(self) -> Finding:
        settings: dict[str, Any] = {}
        if header := self._line.header:  # a device may send it only at its start
            settings["columns"] = [name if meaning_of(name) else SKIPPED_COLUMN for name in header]
        if self._line.saw_checksum:
            settings["checksum"] = True
        cell_count = max((number for line in self._lines for number in line.cells_v), default=None)
        return Finding("line", cell_count, settings=settings)
