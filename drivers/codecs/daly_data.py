"""The eight data bytes of Daly's replies, which are the same on a serial line and on CAN."""

import struct
from dataclasses import dataclass

from drivers.board_state import flagged
from drivers.codecs.readout import DIRECTIONS, Direction

PACK = 0x90
STATE = 0x93
COUNTS = 0x94
CELLS = 0x95
TEMPERATURES = 0x96
FAILURES = 0x98

DATA_BYTES = 8
_CURRENT_ZERO = 30_000
_TEMPERATURE_ZERO = 40

# One row for each byte, from its lowest bit. The bits that are left out are unused, or speak of the SOC.
_ALARM_ROWS = (
    "cell voltage high,cell overvoltage,cell voltage low,cell undervoltage,"
    "pack voltage high,pack overvoltage,pack voltage low,pack undervoltage",
    "hot for charging,too hot to charge,cold for charging,too cold to charge,"
    "hot for discharging,too hot to discharge,cold for discharging,too cold to discharge",
    "charge current high,charge over-current,discharge current high,discharge over-current",
    "cell voltages differ,cell voltages differ,temperatures differ,temperatures differ",
    "switches too hot,switches too hot,temperature sensor fault,temperature sensor fault,"
    "charge switch fault,discharge switch fault,charge switch fault,discharge switch fault",
    "measuring chip fault,sense lead fault,temperature sensor fault,memory fault,"
    "clock fault,precharge fault,communication fault,internal communication fault",
    "current sensor fault,voltage sensor fault,short circuit,too low to charge",
)
ALARMS = {
    8 * byte + bit: name for byte, row in enumerate(_ALARM_ROWS) for bit, name in enumerate(row.split(","))
}


@dataclass(frozen=True, slots=True)
class PackValues:
    voltage_v: float
    current_offset_a: float
    """The reading less its offset. The vendor gives it no direction."""
    soc_pct: float

    @property
    def current_a(self) -> float:
        """Positive charges, on the units where a reading above the offset means discharging."""
        return 0.0 - self.current_offset_a


@dataclass(frozen=True, slots=True)
class State:
    direction: Direction | None
    charge_switch_on: bool
    discharge_switch_on: bool
    remaining_ah: float


@dataclass(frozen=True, slots=True)
class Counts:
    cells: int
    probes: int
    cycles: int


def decode_pack(data: bytes) -> PackValues:
    voltage, current, soc = struct.unpack(">H2xHH", data)
    return PackValues(voltage / 10, (current - _CURRENT_ZERO) / 10, soc / 10)


def decode_state(data: bytes) -> State:
    direction, charge, discharge, remaining_mah = struct.unpack(">B??xI", data)
    return State(DIRECTIONS.get(direction), charge, discharge, remaining_mah / 1000)


def decode_counts(data: bytes) -> Counts:
    return Counts(*struct.unpack(">BB3xHx", data))


def decode_alarms(data: bytes) -> list[str]:
    return flagged(int.from_bytes(data, "little"), ALARMS)


class Burst:
    """Gathers the numbered frames that answer one request for CELLS (volts) or TEMPERATURES (degC).

    Real boards count from 1, and the vendor's documents from 0. A set must run in order from its start,
    so leftovers of an earlier burst never mix with it.
    """

    def __init__(self, command: int, count: int, *, only_from_zero: bool = False) -> None:
        """`only_from_zero` is for a board known to count so, whose frame 1 is never the first."""
        self.is_from_zero = False
        self._starts = (0,) if only_from_zero else (0, 1)
        self._command = command
        self._count = count
        self._values: list[float] = []
        self._next_number: int | None = None

    def add(self, data: bytes) -> list[float] | None:
        """All `count` values, if this frame completes them."""
        number = data[0]
        if number != self._next_number:
            self._next_number = None
            if number not in self._starts or not any(data[:-1]):  # padding may be all zeros
                return None
            self._values, self.is_from_zero = [], number == 0
        if self._command == CELLS:
            self._values += [millivolts / 1000 for millivolts in struct.unpack(">x3Hx", data)]
        else:
            self._values += [float(raw - _TEMPERATURE_ZERO) for raw in data[1:]]
        if len(self._values) < self._count:
            self._next_number = number + 1
            return None
        self._next_number = None
        return self._values[: self._count]
