"""Chooses a log's columns of voltage, temperature and reference SOC."""

from collections.abc import Sequence

import numpy as np

from bms_service.errors import InputError
from bms_service.lab.logs.body import Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.quantities import Quantity, best_ranked, named, only_one, quantity, typical
from bms_service.lab.logs.questions import AmbiguityError
from bms_service.lab.logs.vocabulary import Role
from bms_service.lab.logs.voltage_doubts import ask_about_tenths, refuse_a_car_s_other_voltage, scaled_to

POSSIBLE_TEMPERATURES_C = (-80.0, 200.0)  # outside, a value marks a missing sensor
_MOST_DEGREES = 140  # even in Fahrenheit
_MOST_PACK_VOLTS = 1500
_MOST_CELL_VOLTS = 100


def _in_volts(body: Body, voltage: Quantity, most_v: float, options: LogOptions) -> Quantity:
    size = typical(np.abs(voltage.read(body.head)))
    if not voltage.is_stated and size > min(most_v, 1000):
        return voltage.taken_as("mV" if size < 1e3 * _MOST_PACK_VOLTS else "uV")
    if not options.voltage_unit and (size > most_v or (0 < size < 0.02 and voltage.format.unit.scale < 1)):
        raise AmbiguityError(
            f"{voltage} gives {size:g} V, which is no battery's voltage; pass --voltage-unit",
            voltage_unit="mV" if size > most_v else "V",
        )
    return voltage


def _cells(body: Body, columns: Sequence[Column], options: LogOptions) -> list[Quantity]:
    ordered = sorted(best_ranked(columns), key=lambda column: column.heading.numbers)
    if len({column.heading.numbers for column in ordered}) < len(ordered):
        firsts = {column.heading.numbers: column for column in reversed(ordered)}
        raise AmbiguityError(
            "two voltage columns have one cell's number; name each cell's with --voltage-column",
            voltage_columns=tuple(body.header.flag_for(firsts[numbers]) for numbers in sorted(firsts)),
        )
    most_v = _MOST_CELL_VOLTS if len(ordered) > 1 else _MOST_PACK_VOLTS
    cells = [quantity(body, column, "voltage", options.voltage_unit) for column in ordered]
    return [_in_volts(body, cell, most_v, options) for cell in cells]


def _cells_or_pack(body: Body, cells: list[Quantity], pack: Quantity | None) -> list[Quantity]:
    sizes_v = np.array([typical(np.abs(cell.read(body.head))) for cell in cells])
    alive = np.flatnonzero(sizes_v > 0.05)
    pack_v = typical(pack.read(body.head)) if pack else np.nan
    if pack and not len(alive):
        return [pack]
    fitted = cells[: alive[-1] + 1] if len(alive) else cells  # a board logs its unused inputs too
    if pack is None or not pack_v > 0:
        return fitted if (sizes_v[len(fitted) :] == 0).all() else cells
    count = pack_v / sizes_v[alive].mean()
    for choice in (cells, fitted):
        if abs(count - len(choice)) < max(0.02 * len(choice), 0.4) and (len(choice) > 1 or len(cells) > 1):
            return choice
    are_named_cells = len(cells) > 1 and cells[0].column.meaning == (Role.CELL_VOLTAGE, 0)
    if not are_named_cells:
        return [pack]  # auxiliary inputs, such as a reference electrode
    if abs(count - 1) < 0.1:
        return fitted  # the lone column is their mean
    raise AmbiguityError(
        f"its {len(fitted)} cell columns do not add up to the {pack_v:.4g} V of {pack.column}; "
        "name the columns to use with --voltage-column",
        voltage_columns=(body.header.flag_for(pack.column),),
    )


def find_voltages(body: Body, current: Column, options: LogOptions) -> tuple[list[Quantity], Quantity | None]:
    """The columns to estimate from, and the pack's own if it stands beside its cells'."""
    voltages, pack = _voltages(body, current, options)
    if len(voltages) == 1:
        if not options.voltage_columns:
            refuse_a_car_s_other_voltage(body, voltages[0], current)
        ask_about_tenths(body, voltages[0], options.series)
    return voltages, pack


def _voltages(body: Body, current: Column, options: LogOptions) -> tuple[list[Quantity], Quantity | None]:
    header, flag = body.header, options.voltage_unit
    if options.voltage_columns:
        chosen = [
            quantity(body, named(header, name, "voltage"), "voltage", flag)
            for name in options.voltage_columns
        ]
        return [_in_volts(body, voltage, _MOST_PACK_VOLTS, options) for voltage in chosen], None
    cell_columns = [column for column in header.having(Role.CELL_VOLTAGE) if column != current]
    lone = [column for column in header.having(Role.VOLTAGE) if column != current]
    if cell_columns:
        lone = [column for column in lone if column.meaning and column.meaning.rank < 5]
    elif not lone:
        lone = [column for column in header.having(Role.CHANNEL) if column != current]
    if not lone and not cell_columns:
        raise InputError(f"found no voltage column among {header.listing()}; name it with --voltage-column")
    pack = _in_volts(body, only_one(body, lone, "voltage", flag), _MOST_PACK_VOLTS, options) if lone else None
    if pack and not cell_columns:
        return [pack], None
    cells = _cells(body, cell_columns, options)
    if pack and len(cells) > 1:
        pack = scaled_to(np.nansum([abs(typical(cell.read(body.head))) for cell in cells]), body, pack)
    cells = _cells_or_pack(body, cells, pack)
    is_sum = pack and typical(pack.read(body.head)) > 1.5 * np.nan_to_num(
        abs(typical(cells[0].read(body.head)))
    )
    return cells, pack if is_sum and len(cells) > 1 else None


def _may_be_tenths(body: Body, sensor: Quantity) -> bool:
    values = sensor.read(body.head)
    return not sensor.is_stated and _MOST_DEGREES < typical(values) < 700 and not np.nansum(values % 1)


def find_temperatures(body: Body, time: Column, options: LogOptions) -> list[Quantity]:
    """The battery's own sensors, or failing those the air's."""
    if options.temperature_column and options.temperature_column.casefold() == "none":
        return []
    header = body.header
    columns = header.having(Role.TEMPERATURE)
    if not columns:  # a bare "T" beside the time
        columns = [c for c in header.columns if c.heading[:3] == ("t", (), None) and c != time]
        columns = [c for c in columns if c.name == "T" or time.heading.key in ("t", "time")]
    if options.temperature_column:
        columns = [named(body.header, options.temperature_column, "temperature")]
    sensors = {}
    for column in columns:
        sensor = quantity(body, column, "temperature", options.temperature_unit)
        values = sensor.read(body.head)
        if not sensor.is_stated and 200 < typical(values) < 400 and np.nansum(values % 1):
            sensor = sensor.taken_as("K")
        sensors[column] = sensor
    low_c, high_c = POSSIBLE_TEMPERATURES_C
    readings = {column: sensor.read(body.head) for column, sensor in sensors.items()}
    working = [column for column in sensors if low_c < typical(readings[column]) < high_c]
    connected = [column for column in working if np.nan_to_num(readings[column]).any()]  # spare inputs read 0
    best = best_ranked(connected or working or columns)
    own = [column for column in best if "bat" in column.heading.key]  # a plain one may be an inverter's
    chosen = [sensors[column] for column in own or best]
    if chosen and all(_may_be_tenths(body, sensor) for sensor in chosen):
        raise AmbiguityError(
            f"{chosen[0].column} has no unit, and {typical(chosen[0].read(body.head)):g} may be tenths of a "
            "degree (dC) or K; pass --temperature-unit, or --temperature-column none",
            temperature_unit="dC",
        )
    return chosen


def find_reference(body: Body) -> Quantity | None:
    for column in body.header.having(Role.REFERENCE):
        reference = quantity(body, column, "share")
        is_percent = not reference.is_stated and (reference.read(body.head) > 1.5).any()
        return reference.taken_as("%") if is_percent else reference
    return None
