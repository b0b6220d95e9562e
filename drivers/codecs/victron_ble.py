"""The encrypted advertisements of a Victron SmartShunt or BMV ("Instant Readout")."""

from dataclasses import dataclass

from drivers.board_state import flagged
from drivers.codecs.can_frame import FrameError
from drivers.codecs.victron_alarms import ALARMS

COMPANY = 0x02E1
BATTERY_MONITOR = 0x02
KEY_BYTES = 16

_READOUT = 0x10
_HEADER_BYTES = 8
_RECORD_BYTES = 15
_AUX_IS_TEMPERATURE = 2
_HIGHEST_V = 100.0


@dataclass(frozen=True, slots=True)
class Header:
    model_id: int
    record_type: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Readout:
    """None where the device does not know."""

    voltage_v: float | None
    current_a: float | None
    consumed_ah: float | None
    soc_pct: float | None
    temperature_c: float | None
    aux_mode: int
    alarm_bits: int

    @property
    def alarms(self) -> list[str]:
        return flagged(self.alarm_bits, ALARMS)


def decode_header(data: bytes) -> Header | None:
    """Of the manufacturer data, after the company's id. None if it is no readout."""
    if len(data) < _HEADER_BYTES or data[0] != _READOUT:
        return None
    return Header(int.from_bytes(data[2:4], "little"), data[4])


def decode(data: bytes, key: bytes) -> Readout:
    """Raises `FrameError`. Only the radio's own checksum guards the values."""
    if (header := decode_header(data)) is None:
        raise FrameError(
            "bad_frame", "the advertisement is no readout; turn on Instant Readout in VictronConnect"
        )
    if header.record_type != BATTERY_MONITOR:
        raise FrameError("wrong_device", "it is a charger or DC meter, which sees only its own current")
    if data[7] != key[0]:
        raise FrameError("wrong_key", "the key does not fit; copy it again from VictronConnect")
    if len(data) < _HEADER_BYTES + _RECORD_BYTES:
        raise FrameError("short_frame", f"the advertisement has only {len(data)} bytes")
    readout = _readout(_decrypt(data[_HEADER_BYTES:][:_RECORD_BYTES], key, counter=data[5:7]))
    if not (-1 <= (readout.voltage_v or 0) <= _HIGHEST_V and (readout.soc_pct or 0) <= 100):
        raise FrameError("wrong_key", "the values are impossible; copy the key again from VictronConnect")
    return readout


def _decrypt(record: bytes, key: bytes, counter: bytes) -> bytes:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    return Cipher(algorithms.AES(key), modes.CTR(counter.ljust(KEY_BYTES, b"\0"))).decryptor().update(record)


def _readout(record: bytes) -> Readout:
    bits = int.from_bytes(record, "little")

    def raw(start: int, width: int) -> int:
        return bits >> start & (1 << width) - 1

    def value(
        start: int, width: int, per_unit: int, *, signed: bool = False, unknown: int = 0
    ) -> float | None:
        steps = raw(start, width)
        if steps == (unknown or (1 << width) - 1):
            return None
        return (steps - (1 << width) if signed and steps >> width - 1 else steps) / per_unit

    temperature_k = value(48, 16, 100) if raw(64, 2) == _AUX_IS_TEMPERATURE else None
    return Readout(
        voltage_v=value(16, 16, 100, signed=True, unknown=0x7FFF),
        alarm_bits=raw(32, 16),
        temperature_c=None if temperature_k is None else round(temperature_k - 273.15, 2),
        aux_mode=raw(64, 2),
        current_a=value(66, 22, 1000, signed=True),
        consumed_ah=value(88, 20, 10),
        soc_pct=value(108, 10, 10),
    )
