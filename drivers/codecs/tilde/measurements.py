"""One pack's record in the reply to 42h."""

import struct

from drivers.codecs.readout import Readout, adds_up, celsius

_PACE_ZERO_CELSIUS_DECIKELVIN = 2730
_PYLONTECH_ITEMS, _PYLONTECH_LARGE_ITEMS = 2, 4
_USUAL_CELL_PROBES = 4


def _lists(record: bytes) -> tuple[list[float], tuple[int, ...], bytes]:
    """The cells, the raw probes, and what follows them."""
    (cell_count,) = struct.unpack_from("B", record)
    *cells_mv, probe_count = struct.unpack_from(f">x{cell_count}HB", record)
    probes_at = 2 + 2 * cell_count
    probes = struct.unpack_from(f">{probe_count}H", record, probes_at)
    return [cell_mv / 1000 for cell_mv in cells_mv], probes, record[probes_at + 2 * probe_count :]


def _with_cells(readout: Readout, cells_v: list[float]) -> Readout | None:
    if not adds_up(cells_v, readout.voltage_v, len(cells_v)):
        return None
    readout.cell_voltages_v, readout.cell_count = cells_v, len(cells_v)
    return readout


def _cell_probe_count(probes: tuple[int, ...]) -> int:
    """The last two are the air's and the switches', on a board that has its full set."""
    return max(len(probes) - 2, _USUAL_CELL_PROBES)


def pylontech_record_bytes(records: bytes) -> int:
    """The length of the first of several records. A stack may mix small packs and large ones."""
    rest = _lists(records)[2]
    (items,) = struct.unpack_from("6xB", rest)
    return len(records) - len(rest) + (17 if items == _PYLONTECH_LARGE_ITEMS else 11)


def pylontech(address: int, record: bytes) -> Readout | None:
    cells_v, probes, rest = _lists(record)
    current, voltage_mv, remaining_mah, items, full_mah, cycles = struct.unpack_from(">hHHBHH", rest)
    if items == _PYLONTECH_LARGE_ITEMS:
        remaining_mah, full_mah = map(int.from_bytes, struct.unpack_from("11x3s3s", rest))
    elif items != _PYLONTECH_ITEMS:
        return None
    board_probes = 1 if len(probes) > 1 else 0
    readout = Readout(
        address=address,
        current_a=current / 10,
        voltage_v=voltage_mv / 1000,
        temperatures_c=celsius(probes[board_probes:]),
        other_temperatures_c=celsius(probes[:board_probes]),
        remaining_ah=remaining_mah / 1000,
        full_ah=full_mah / 1000,
        cycles=cycles,
    )
    return _with_cells(readout, cells_v)


def pace(address: int, record: bytes) -> Readout | None:
    """Real boards send any item count before the same three items, so it is skipped."""
    cells_v, probes, rest = _lists(record)
    current, voltage_mv, remaining, full, cycles, design = struct.unpack_from(">hHHxHHH", rest)
    probes_c, on_cells = celsius(probes, _PACE_ZERO_CELSIUS_DECIKELVIN), _cell_probe_count(probes)
    readout = Readout(
        address=address,
        current_a=current / 100,
        voltage_v=voltage_mv / 1000,
        temperatures_c=probes_c[:on_cells],
        other_temperatures_c=probes_c[on_cells:],
        remaining_ah=remaining / 100,
        full_ah=full / 100,
        design_ah=design / 100,
        cycles=cycles,
    )
    return _with_cells(readout, cells_v)


def seplos(address: int, record: bytes) -> Readout | None:
    cells_v, probes, rest = _lists(record)
    current, voltage, remaining, items, full, soc, design, cycles, soh = struct.unpack_from(">hHHB5H", rest)
    if items in (_PYLONTECH_ITEMS, _PYLONTECH_LARGE_ITEMS):
        return None
    on_cells = _cell_probe_count(probes)
    readout = Readout(
        address=address,
        current_a=current / 100,
        voltage_v=voltage / 100,
        temperatures_c=celsius(probes[:on_cells]),
        other_temperatures_c=celsius(probes[on_cells:]),
        soc_pct=soc / 10,
        soh_pct=soh / 10,
        remaining_ah=remaining / 100,
        full_ah=full / 100,
        design_ah=design / 100,
        cycles=cycles,
    )
    return _with_cells(readout, cells_v)


def seplos_summary(address: int, info: bytes) -> Readout:
    """What a pack tells the first of its stack. It holds no single cell."""
    warmest, coldest, current, voltage, remaining, full, soc = struct.unpack_from(">6xHHhHHHH", info)
    return Readout(
        address=address,
        current_a=current / 100,
        voltage_v=voltage / 100,
        temperatures_c=celsius([warmest, coldest]),
        soc_pct=soc / 10,
        remaining_ah=remaining / 100,
        full_ah=full / 100,
    )


def eg4(address: int, record: bytes) -> Readout | None:
    cells_v, probes, rest = _lists(record)
    air, switches, current, voltage, remaining, full, cycles, soc, soh = struct.unpack_from(">HHh4HxHH", rest)
    readout = Readout(
        address=address,
        current_a=current / 100,
        voltage_v=voltage / 100,
        temperatures_c=celsius(probes),
        other_temperatures_c=celsius([air, switches]),
        soc_pct=soc,
        soh_pct=soh,
        remaining_ah=remaining / 100,
        full_ah=full / 100,
        cycles=cycles,
    )
    return _with_cells(readout, cells_v)
