"""One pack's switches and alarms, in the reply to 44h, and Pylontech's limits, in the reply to 92h."""

import struct

from drivers.board_state import flagged
from drivers.codecs import rack_alarms
from drivers.codecs.readout import Readout

_FIRST_MAKERS_CODE = 0x80
_SEPLOS_EVENT_COUNT = 20

_PYLONTECH_PROTECTIONS = {
    0: "pack overvoltage",
    1: "cell undervoltage",
    2: "charge over-current",
    4: "discharge over-current",
    5: "too hot to discharge",
    6: "too hot to charge",
    7: "pack undervoltage",
}
_SEPLOS_FAULTS = {
    0: "voltage sensor fault",
    1: "temperature sensor fault",
    2: "current sensor fault",
    3: "key fault",
    4: "cell voltages differ",
    5: "charge switch fault",
    6: "discharge switch fault",
    7: "current limiter fault",
}
_SEPLOS_TERMINAL_EVENTS = {
    0: "charger voltage too high",
    4: "too low to charge",
    5: "polarity reversed",
    6: "connection fault",
}
_EG4_FAULTS = {4: "cell voltages differ", 5: "charge switch fault", 6: "discharge switch fault"}
_EG4_AIR_EVENTS = rack_alarms.AIR_EVENTS | {4: "switches too hot", 5: "fire alarm"}


def _codes(record: bytes) -> tuple[bytes, bytes, bytes]:
    """A code for each cell, one for each probe, and what follows. 1 is too low and 2 too high."""
    (cell_count,) = struct.unpack_from("B", record)
    cells, probe_count = struct.unpack_from(f"x{cell_count}sB", record)
    (probes,) = struct.unpack_from(f"{probe_count}s", record, 2 + cell_count)
    if not cells or any(2 < code < _FIRST_MAKERS_CODE for code in cells + probes):
        raise struct.error("these are no alarm codes")
    return cells, probes, record[2 + cell_count + probe_count :]


def _readout(address: int, charge_on: int, discharge_on: int, *alarms: list[str]) -> Readout:
    return Readout(
        address=address,
        charge_switch_on=bool(charge_on),
        discharge_switch_on=bool(discharge_on),
        alarms=list(dict.fromkeys(alarm for some in alarms for alarm in some)),
    )


def pylontech(address: int, record: bytes) -> Readout:
    cells, probes, rest = _codes(record)
    protections, switches, faulty_cells = struct.unpack_from("<3xBBxH", rest)
    warnings = {
        "cell voltage low": 1 in cells,
        "cell voltage high": 2 in cells,
        "temperature low": 1 in probes,
        "temperature high": 2 in probes,
        "cell fault": faulty_cells,
    }
    raised = [name for name, is_raised in warnings.items() if is_raised]
    return _readout(address, switches & 2, switches & 4, flagged(protections, _PYLONTECH_PROTECTIONS), raised)


def pylontech_limits(address: int, info: bytes) -> Readout:
    ceiling_mv, floor_mv, charge, discharge, allowed = struct.unpack_from(">xHHhhB", info)
    return Readout(
        address=address,
        charge_limit_a=abs(charge) / 10 if allowed & 0x80 else 0.0,
        discharge_limit_a=abs(discharge) / 10 if allowed & 0x40 else 0.0,
        max_pack_limit_v=ceiling_mv / 1000,
        min_pack_limit_v=floor_mv / 1000,
    )


def pace(address: int, record: bytes) -> Readout:
    protections, switches, faults, warnings = struct.unpack_from("<3xHBxB2xH", _codes(record)[2])
    return _readout(
        address,
        switches & 2,
        switches & 4,
        flagged(protections, rack_alarms.PACE_PROTECTIONS),
        flagged(faults, rack_alarms.PACE_FAULTS),
        flagged(warnings, rack_alarms.PACE_WARNINGS),
    )


def seplos(address: int, record: bytes) -> Readout | None:
    count, faults, voltage, temperature, air, current, terminals, switches, open_leads = struct.unpack_from(
        "<2x8B3xH", _codes(record)[2]
    )
    if count != _SEPLOS_EVENT_COUNT:
        return None
    return _readout(
        address,
        switches & 2,
        switches & 1,
        flagged(faults, _SEPLOS_FAULTS),
        flagged(voltage, rack_alarms.VOLTAGE_EVENTS),
        flagged(temperature, rack_alarms.TEMPERATURE_EVENTS),
        flagged(air, rack_alarms.SEPLOS_AIR_EVENTS),
        flagged(current, rack_alarms.CURRENT_EVENTS),
        flagged(terminals, _SEPLOS_TERMINAL_EVENTS),
        ["sense lead fault"] if open_leads else [],
    )


def eg4(address: int, record: bytes) -> Readout:
    faults, voltage, air, temperature, current, switches = struct.unpack_from("5x5BxB", _codes(record)[2])
    return _readout(
        address,
        switches & 2,
        switches & 1,
        flagged(faults, _EG4_FAULTS),
        flagged(voltage, rack_alarms.VOLTAGE_EVENTS),
        flagged(temperature, rack_alarms.TEMPERATURE_EVENTS),
        flagged(air, _EG4_AIR_EVENTS),
        flagged(current, rack_alarms.CURRENT_EVENTS),
    )
