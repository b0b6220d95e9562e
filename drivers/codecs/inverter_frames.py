"""The frames that a battery sends its inverter, as Pylontech, SMA and Victron define them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from drivers.board_state import flagged
from drivers.codecs.can_frame import Frame, FrameError

VOLTAGE_STEPS_V = (0.01, 0.1)
_ZERO_C_K = 273.15

_FLAG_NAMES = {
    1: "high voltage",
    2: "low voltage",
    3: "too hot",
    4: "too cold",
    7: "discharge over-current",
    8: "charge over-current",
    11: "internal error",
    15: "internal error",  # where some senders put it
}
_PAIR_NAMES = (
    *("general alarm", "high voltage", "low voltage", "too hot", "too cold", "too hot to charge"),
    *("too cold to charge", "discharge over-current", "charge over-current", "contactor fault"),
    *("short circuit", "internal fault", "imbalance"),
)
_PAIR_ACTIVE = 1


@dataclass(frozen=True, slots=True)
class Limits:
    charge_v: float | None
    charge_limit_a: float | None
    discharge_limit_a: float | None
    discharge_v: float | None


@dataclass(frozen=True, slots=True)
class Charge:
    soc_pct: float | None
    soh_pct: float | None
    soc_fine_pct: float | None


@dataclass(frozen=True, slots=True)
class Measurement:
    voltage_steps: int | None
    """Vendors differ on the step: see `VOLTAGE_STEPS_V`."""
    current_a: float | None
    temperature_c: float | None


@dataclass(frozen=True, slots=True)
class Flags:
    protection_bits: int
    warning_bits: int
    modules: int | None

    @property
    def alarms(self) -> list[str]:
        return flagged(self.protection_bits, _FLAG_NAMES)


@dataclass(frozen=True, slots=True)
class Pairs:
    pairs: list[int]
    """Sixteen alarms, then their warnings: 1 is active, 2 clear, and the rest not reported."""

    @property
    def alarms(self) -> list[str]:
        return [name for name, pair in zip(_PAIR_NAMES, self.pairs, strict=False) if pair == _PAIR_ACTIVE]


@dataclass(frozen=True, slots=True)
class Permissions:
    charge_enable: bool
    discharge_enable: bool


@dataclass(frozen=True, slots=True)
class Maker:
    name: str


@dataclass(frozen=True, slots=True)
class Extremes:
    min_cell_v: float
    max_cell_v: float
    min_temperature_c: float
    max_temperature_c: float


Content = Limits | Charge | Measurement | Flags | Pairs | Permissions | Maker | Extremes


def _word(data: bytes, offset: int, *, signed: bool = False) -> int | None:
    """None where the frame ends early, or holds the mark for "not available"."""
    raw = int.from_bytes(data[offset : offset + 2], "little", signed=signed)
    return None if len(data) < offset + 2 or raw == (-0x8000 if signed else 0xFFFF) else raw


def _tenths(data: bytes, offset: int, *, signed: bool = False) -> float | None:
    raw = _word(data, offset, signed=signed)
    return None if raw is None else raw / 10


def _limits(data: bytes) -> Limits:
    discharge_a = _tenths(data, 4, signed=True)
    return Limits(
        _tenths(data, 0), _tenths(data, 2, signed=True), discharge_a and abs(discharge_a), _tenths(data, 6)
    )


def _charge(data: bytes) -> Charge:
    soc_pct, fine = _word(data, 0), _word(data, 4)
    if soc_pct is None or soc_pct > 100:
        return Charge(None, _word(data, 2), None)
    # The fine value's step differs by vendor, and some only pad with zeros: take what fits the coarse one.
    fitting = [fine / steps for steps in (100, 10) if fine and abs(fine / steps - soc_pct) <= 1]
    return Charge(soc_pct, _word(data, 2), min(fitting[0], 100.0) if fitting else None)


def _measurement(data: bytes) -> Measurement:
    # Unsigned, so that a high-voltage battery fits at 0.01 V.
    return Measurement(_word(data, 0) or None, _tenths(data, 2, signed=True), _tenths(data, 4, signed=True))


def _flags(data: bytes) -> Flags:
    protections, warnings = int.from_bytes(data[:2], "little"), int.from_bytes(data[2:4], "little")
    return Flags(protections, warnings, data[4] if len(data) > 4 else None)


def _pairs(data: bytes) -> Pairs:
    return Pairs([byte >> shift & 3 for byte in data for shift in (0, 2, 4, 6)])


def _permissions(data: bytes) -> Permissions:
    return Permissions(bool(data[0] & 0x80), bool(data[0] & 0x40))


def _maker(data: bytes) -> Maker:
    return Maker(re.split(rb"[^ -~]", data)[0].decode().strip())


def _extremes(data: bytes) -> Extremes | None:
    low_mv, high_mv, low_k, high_k = (_word(data, offset) for offset in (0, 2, 4, 6))
    if not (low_mv and high_mv and low_k and high_k):  # Discover sends four bytes with another meaning
        return None
    return Extremes(low_mv / 1000, high_mv / 1000, low_k - _ZERO_C_K, high_k - _ZERO_C_K)


# id: the fewest bytes that make sense, and the decoder
DECODERS: dict[int, tuple[int, Callable[[bytes], Content | None]]] = {
    0x351: (2, _limits),
    0x355: (2, _charge),
    0x356: (4, _measurement),
    0x359: (2, _flags),
    0x35A: (1, _pairs),
    0x35C: (1, _permissions),
    0x35E: (0, _maker),
    0x373: (0, _extremes),
}


def decode(frame: Frame) -> Content | None:
    """None for a frame that is not ours."""
    if frame.extended or frame.id not in DECODERS:
        return None
    shortest, decoder = DECODERS[frame.id]
    if len(frame.data) < shortest:
        raise FrameError("short_frame", f"frame {frame.id:#x} has only {len(frame.data)} bytes")
    return decoder(frame.data)


def fitting_step_v(voltage_steps: int, limits: Limits | None, series: int) -> float | None:
    """The step that puts the voltage near the battery's own limits or, without them, near its cells'."""
    lowest_v, highest_v = 0.9 * series, 5.0 * series
    if limits and (limit_v := limits.charge_v or limits.discharge_v):
        lowest_v, highest_v = limit_v / 2.5, limit_v * 2
    return next((step for step in VOLTAGE_STEPS_V if lowest_v <= voltage_steps * step <= highest_v), None)
