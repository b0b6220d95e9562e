"""The text console of Pylontech and Pytes packs. It has no checksum, so a table must check itself."""

import math
import re
from difflib import SequenceMatcher
from statistics import median_low
from typing import NamedTuple

from drivers.codecs.bus import REFUSED, Asked, BusCodec, Heard, Plan, Problem, Reply
from drivers.codecs.framing import BAD_FRAME
from drivers.codecs.readout import Direction, Readout

WAKE_UP, WAKE_UP_BAUD = b"~20014682C0048520FCC3\r", 1200

_PACKS = b"pwr\r"
_END = b"$$"
_MOST_REPLY_BYTES = 16_384
_ECHO = re.compile(r"(pwr|bat \d{1,2}) *[\r\n]+@")
# Some names and values hold a space.
_FIELD = re.compile(r"\S+ State\b|\d+-\d+-\d+ \d+:\S+|\d+ mAH|\S+")
_INTEGER = re.compile(r"-?\d{1,7}%?")
_DIRECTIONS: dict[str, Direction] = {"Charge": "charging", "Dischg": "discharging", "Idle": "idle"}
_ALARM_COLUMNS = {
    "Volt.St": "cell voltage",
    "Curr.St": "current",
    "Temp.St": "cell temperature",
    "B.V.St": "pack voltage",
    "B.T.St": "pack temperature",
    "M.T.St": "switch temperature",
    "SysAlarm.St": "system",
}
_CURRENT_WIDTH = 7
_LIKELY_CELL_COUNTS = range(1, 33)
# The tables are of different moments, and a pack's voltage may be measured apart from its cells'.
_SUM_SLACK_V = 0.02  # for each cell
_SPREAD_SLACK_V, _SPREAD_SLACK_C = 0.05, 3.0

_Row = dict[str, str]


class _Spreads(NamedTuple):
    """From a pack's lowest value to its highest, by its row in `pwr`."""

    cells_v: float = math.inf
    probes_c: float = math.inf


def _rows(lines: list[str], first_number: int) -> list[_Row]:
    """By the header's names, which vary with the firmware. A row that has slipped is given as empty."""
    header = list(_FIELD.finditer(lines[0]))
    names = [name[0] for name in header]
    state = next((place for place, name in enumerate(names) if name.startswith("Base")), None)
    if state is None:
        return []
    rows, shifts = [], []
    for number, line in enumerate((line for line in lines[1:] if line[0].isdigit()), first_number):
        fields = list(_FIELD.finditer(line))
        if fields[0][0] != str(number) or len(fields) <= state:
            return []  # a row is lost, so no other's place is sure
        rows.append(dict(zip(names, (field[0] for field in fields), strict=False)))
        shifts.append(fields[state].start() - header[state].start())
    if 0 not in shifts:  # this firmware does not align its columns
        return rows
    is_wide = [len(row.get("Curr", "")) >= _CURRENT_WIDTH for row in rows]
    return [row if 0 <= shift <= wide else {} for row, shift, wide in zip(rows, shifts, is_wide, strict=True)]


def _value(row: _Row, name: str, per_unit: int = 1000) -> float | None:
    text = row.get(name, "")
    return int(text.rstrip("%")) / per_unit if _INTEGER.fullmatch(text) else None


def _is_alarm(state: str) -> bool:
    """A damaged `Normal` is none."""
    return state.isalpha() and len(state) <= 12 and SequenceMatcher(None, state, "Normal").ratio() < 0.6


def _spread(row: _Row, low_name: str, high_name: str) -> float:
    low, high = _value(row, low_name), _value(row, high_name)
    return math.inf if low is None or high is None or low > high else high - low


def _fits_its_cells(row: _Row, cell_count: int | None) -> bool:
    """Whether the pack's voltage is one that its lowest and highest cell allow."""
    voltage_v, low_v, high_v = (_value(row, name) for name in ("Volt", "Vlow", "Vhigh"))
    if not (voltage_v and low_v and high_v):
        return True
    counts = [cell_count] if cell_count else _LIKELY_CELL_COUNTS
    return any(low_v - _SUM_SLACK_V <= voltage_v / count <= high_v + _SUM_SLACK_V for count in counts)


def _without_strays(values: list[float | None], reach: float) -> list[float | None]:
    """A change of load moves all alike, so each is held against the median."""
    if not (known := [value for value in values if value is not None]):
        return values
    middle = median_low(known)
    return [None if value is None or abs(value - middle) > reach else value for value in values]


def _pack(address: int, row: _Row) -> Readout | None:
    voltage_v, current_a = _value(row, "Volt"), _value(row, "Curr")
    if not voltage_v or current_a is None:
        return None
    states = ((what, row.get(column, "Normal")) for column, what in _ALARM_COLUMNS.items())
    return Readout(
        address=address,
        voltage_v=voltage_v,
        current_a=current_a,
        direction=_DIRECTIONS.get(row.get("Base.St", "")),
        temperatures_c=[_value(row, "Tlow"), _value(row, "Thigh")],
        other_temperatures_c=[_value(row, "Tempr")],
        soc_pct=_value(row, "Coulomb", 1),
        alarms=[f"{what} {state}" for what, state in states if state != "Normal" and _is_alarm(state)],
    )


def _common_to_cells(address: int, rows: list[_Row]) -> Readout | None:
    if not any(_value(row, "Volt") for row in rows):
        return None
    # Each row repeats the current, which outvotes a damaged digit.
    currents_a = [current_a for row in rows if (current_a := _value(row, "Curr")) is not None]
    amounts = (re.fullmatch(r"(\d{1,7}) mAH", text) for row in rows for text in row.values())
    remaining_mah = [int(amount[1]) for amount in amounts if amount]
    return Readout(
        address=address,
        current_a=median_low(currents_a) if currents_a else None,
        remaining_ah=median_low(remaining_mah) / 1000 if remaining_mah else None,
    )


class ConsoleCodec(BusCodec):
    def __init__(self) -> None:
        super().__init__()
        self._awaited = b""
        self._spreads: dict[int, _Spreads] = {}
        self._cell_counts: dict[int, int] = {}

    def plan(self, address: int | None, attempt: int = 0) -> Plan:
        return Plan((_PACKS, b"bat %d\r" % (address or 1)))

    def sending(self, request: bytes) -> bytes:
        self._awaited = request
        return request

    def flush(self) -> None:
        self._buffer = b""  # the prompt, as a rule

    def feed(self, data: bytes) -> list[Heard]:
        *replies, rest = (self._buffer + data).split(_END)
        self._skip(max(len(rest) - _MOST_REPLY_BYTES, 0))
        self._buffer = rest[-_MOST_REPLY_BYTES:]
        return [
            heard for reply in replies for heard in self._decode(reply[-_MOST_REPLY_BYTES:].decode("latin-1"))
        ]

    def _decode(self, text: str) -> list[Heard]:
        echoes = list(_ECHO.finditer(text))
        request = f"{echoes[-1][1]}\r".encode() if echoes else self._awaited
        lines = [line for line in re.split(r"[\r\n]+", text.rpartition("@")[2]) if line.strip()]
        if not request or not lines or "@" not in text:
            self.faults[BAD_FRAME] += 1
            return []
        if self._awaited:  # the console serves one master, so any other echo is late or damaged
            return [self._reply(request, lines)] if request == self._awaited else []
        return [Asked(request), self._reply(request, lines)]

    def _reply(self, request: bytes, lines: list[str]) -> Reply:
        address = 1 if request == _PACKS else int(request.split()[1])
        if not lines[0].startswith("Power" if request == _PACKS else "Battery"):
            return Reply(
                address, request, problem=Problem(REFUSED, f"gave no table for `{request.decode().strip()}`")
            )
        if request == _PACKS:
            self._spreads.clear()
            readouts = [self._checked_pack(number, row) for number, row in enumerate(_rows(lines, 1), 1)]
        else:
            readouts = [self._checked_cells(address, _rows(lines, 0))]
        if not any(readouts):
            self.faults[BAD_FRAME] += 1
        return Reply(address, request, tuple(filter(None, readouts)))

    def _checked_pack(self, address: int, row: _Row) -> Readout | None:
        if (readout := _pack(address, row)) is None:
            return None
        if _fits_its_cells(row, self._cell_counts.get(address)):
            self._spreads[address] = _Spreads(_spread(row, "Vlow", "Vhigh"), _spread(row, "Tlow", "Thigh"))
        else:
            self.faults[BAD_FRAME] += 1
            readout.voltage_v = None
        return readout

    def _checked_cells(self, address: int, rows: list[_Row]) -> Readout | None:
        """A value that the board itself flags is believed, however far it lies."""
        spreads = self._spreads.pop(address, _Spreads())
        if (readout := _common_to_cells(address, rows)) is None:
            return None
        self._cell_counts[address] = len(rows)

        def checked(name: str, state: str, reach: float) -> list[float | None]:
            values = [_value(row, name) for row in rows]
            kept = [
                value if _is_alarm(row.get(state, "")) else near
                for row, value, near in zip(rows, values, _without_strays(values, reach), strict=True)
            ]
            if kept != values:
                self.faults[BAD_FRAME] += 1
            return kept

        readout.cell_voltages_v = checked("Volt", "Volt. State", 2 * spreads.cells_v + _SPREAD_SLACK_V)
        readout.temperatures_c = checked("Tempr", "Temp. State", spreads.probes_c + _SPREAD_SLACK_C)
        return readout
