"""Chooses a log's current column, and reads it as amperes in the log's own sign."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.body import Block, Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.in_and_out import INWARD
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.quantities import Quantity, known_unit, named, only_one, quantity, typical
from bms_service.lab.logs.questions import AmbiguityError
from bms_service.lab.logs.time_column import TimeColumn
from bms_service.lab.logs.vocabulary import Role, direction_of
from bms_service.lab.tables.units import unit_named

_MOST_AMPERES_WITHOUT_A_UNIT = 500
_MOST_AMPERES_OF_ONE_CELL, _MOST_AMPERES_OF_A_PACK = 100, 3000
_MOST_KILOWATTS = 50
_IN_STEP = 0.9  # a correlation
_LOOP_A = (0.0035, 0.021)
_REGISTER_TOPS_A = (655.36, 6553.6)  # 16 bits of 10 or 100 mA


@dataclass(frozen=True)
class CurrentColumn:
    main: Quantity
    note: str
    discharge: Quantity | None = None
    """Some logs have a column for each direction."""
    states: tuple[Column, ...] = ()
    total_v: Callable[[Block], Floats] | None = None
    """What a power is divided by."""

    @property
    def is_power(self) -> bool:
        return self.main.format.unit.quantity == "power"

    def read(self, block: Block) -> Floats:
        if self.total_v is None:
            return self._as_written(block)
        total_v = self.total_v(block)
        return self._as_written(block) / np.where(total_v > 0, total_v, np.nan)

    def _as_written(self, block: Block) -> Floats:
        current_a = self.main.read(block)
        if self.discharge is None:
            return current_a
        both_a = np.abs([current_a, self.discharge.read(block)])
        return np.where(
            np.isnan(both_a).all(axis=0), np.nan, np.nan_to_num(both_a[0]) - np.nan_to_num(both_a[1])
        )

    def directions(self, block: Block) -> Floats:
        """What the log's own words say of each row: 1 charges, -1 discharges, 0 neither."""
        said = np.zeros(len(block.row_numbers))
        for column in self.states:
            said += [direction_of(state) for state in block[column]]
        if self.main.column.meaning and self.main.column.meaning.role is Role.DISCHARGE_CURRENT:
            said -= 1
        return np.sign(said)


def _across_shunt(body: Body, column: Column, shunt_ohm: float) -> CurrentColumn:
    if not 0 < shunt_ohm < math.inf:
        raise InputError("--shunt-ohm must be above 0")
    volts = quantity(body, column, "voltage")
    unit = volts.format.unit._replace(scale=volts.format.unit.scale / shunt_ohm)
    amperes = Quantity(column, replace(volts.format, unit=unit), is_stated=True)
    return CurrentColumn(amperes, f"{volts} across {shunt_ohm:g} ohm")


def _state_columns(body: Body) -> tuple[Column, ...]:
    """Those named so, or else one of any name that is plainly made of such words."""
    unknown = [column for column in body.header.columns if not column.meaning]
    worded = [
        c
        for c in unknown
        if {1, -1} <= {direction_of(text) for text in set(body.head[c][::7]) if text[:1].isalpha()}
    ]
    return tuple(body.header.having(Role.STATE) + worded)


def _flow(body: Body, columns: Sequence[Column], flag: str | None) -> Quantity:
    """A current, or a power in its place."""
    unit = unit_named(flag) if flag else columns[0].heading.unit
    if not (unit.quantity == "power" if unit else columns[0].is_power and not flag):
        return only_one(body, columns, "current", flag)
    return only_one(body, columns, "power", flag, "current")


def _ask_if_converted(body: Body, into: Quantity, out_of: Quantity) -> None:
    """A converter's two sides rise and fall together, and their difference means nothing."""
    both_a = np.abs(np.nan_to_num([into.read(body.head), out_of.read(body.head)]))
    if np.ptp(both_a, axis=1).all() and np.corrcoef(both_a)[0, 1] > _IN_STEP:
        raise AmbiguityError(
            f"{into.column} and {out_of.column} move together, as on two sides of a converter; "
            "choose the battery's side with --current-column",
            current_column=body.header.flag_for(into.column),
        )


def _ask_if_a_signal(body: Body, main: Quantity, columns: Sequence[Column]) -> None:
    """A logger may give a transducer's 4 to 20 mA, beside the amperes that they stand for."""
    scaled = [column for column in columns if column.heading.unit and column.heading.unit.symbol == "A"]
    if scaled and main.format.unit.symbol == "mA" and main.column not in scaled:
        current_a = main.read(body.head)
        if not ((current_a < _LOOP_A[0]) | (current_a > _LOOP_A[1])).any():
            raise AmbiguityError(
                f"{main.column} may be a sensor's signal of 4 to 20 mA; choose with --current-column",
                current_column=body.header.flag_for(scaled[0]),
            )


def find_current(body: Body, options: LogOptions) -> CurrentColumn:
    header, flag = body.header, options.current_unit
    if options.current_column:
        columns = [named(header, options.current_column, "current")]
        if options.shunt_ohm is not None:
            return _across_shunt(body, columns[0], options.shunt_ohm)
    elif options.shunt_ohm is not None:
        raise InputError("--shunt-ohm needs --current-column, to name the shunt's channel")
    else:
        columns = header.having(Role.CURRENT)
        charge, discharge = header.having(Role.CHARGE_CURRENT), header.having(Role.DISCHARGE_CURRENT)
        if (
            charge
            and discharge
            and not any(column.meaning and column.meaning.rank == 0 for column in columns)
        ):
            into, out_of = (_flow(body, each, flag) for each in (charge, discharge))
            if into.column.meaning == INWARD:
                _ask_if_converted(body, into, out_of)
            return CurrentColumn(into, f"{into} less {out_of}", out_of)
        columns = columns or charge or discharge
    main = _flow(body, columns, flag)
    _ask_if_a_signal(body, main, columns)
    return CurrentColumn(main, str(main), states=_state_columns(body))


def _counter_ratio(body: Body, time_s: Floats, current_a: Floats) -> tuple[Column, float] | None:
    """The log's own count of charge, over ours."""
    ours = np.cumsum(np.nan_to_num(np.abs(current_a) * np.diff(time_s, prepend=np.nan)).clip(0))
    for column in body.header.having(Role.COUNTER):
        theirs = quantity(body, column, "charge").read(body.head)
        ticks = np.flatnonzero(np.abs(np.diff(theirs)) > 0) + 1
        moved = np.diff(ours[ticks])
        if np.count_nonzero(moved) >= 5:
            return column, typical(np.abs(np.diff(theirs[ticks]))[moved > 0] / moved[moved > 0])
    return None


def refuse_wrapped_current(body: Body, current: CurrentColumn) -> None:
    """A signed register that was read as unsigned puts each negative value just under its top."""
    current_a = np.nan_to_num(current.read(body.head))
    for top_a in _REGISTER_TOPS_A:
        shares = current_a / top_a
        is_split = ((shares >= 0) & (shares < 1) & (np.abs(shares - 0.5) > 0.2)).all()
        if is_split and shares.max() > 0.99 and shares.min() < 0.3:
            raise InputError(
                f"{current.main.column} leaps to {current_a.max():g} A, as a negative current does that is "
                f"read without its sign; take {top_a:g} A off such values, or if they are true, pass --sign"
            )


def _units_for(ratio: float, time: TimeColumn, current: CurrentColumn) -> dict[str, str]:
    """The unit that would bring our count of charge nearest to the log's own."""
    choices = {} if current.main.is_stated else {1e-3: {"current_unit": "mA"}}
    if not time.is_sure_of_unit:
        choices = {known_unit(u, "time").scale: {"time_unit": u} for u in ("ms", "min", "h")} | choices
    return choices[min(choices, key=lambda scale: abs(math.log(scale / ratio)))]


def check_unstated_units(
    body: Body, time: TimeColumn, current: CurrentColumn, voltage_unit: str, is_one_cell: bool
) -> None:
    """Seconds and amperes are assumed only where nothing in the log speaks against them."""
    if current.is_power and not current.main.is_stated:
        columns = filter(None, (current.main, current.discharge))
        peak = max(np.abs(np.nan_to_num(each.read(body.head))).max() for each in columns)
        if peak < _MOST_KILOWATTS:
            raise AmbiguityError(
                f"{current.main.column} has no unit, and {peak:g} may be W or kW; pass --current-unit",
                current_unit="kW",
            )
    if time.is_sure_of_unit and (current.main.is_stated or current.is_power):
        return
    current_a = current.read(body.head)
    if counted := _counter_ratio(body, time.read(body.head), current_a):
        if not 0.1 < counted[1] < 10:
            raise AmbiguityError(
                f"{counted[0]} counts {counted[1]:.3g} times the charge that seconds and amperes would give; "
                "pass --time-unit and --current-unit",
                **_units_for(counted[1], time, current),
            )
    elif not (current.main.is_stated or current.is_power):
        peak = np.abs(np.nan_to_num(current_a)).max()
        is_large = peak >= (_MOST_AMPERES_OF_ONE_CELL if is_one_cell else _MOST_AMPERES_WITHOUT_A_UNIT)
        if is_large or voltage_unit != "V":
            is_whole = not (np.nan_to_num(current_a) % 1).any()
            is_small = is_large and (is_whole or is_one_cell or peak > _MOST_AMPERES_OF_A_PACK)
            is_small |= is_whole and voltage_unit in ("dV", "cV")
            small = {"uV": "uA", "cV": "cA", "dV": "dA"}.get(voltage_unit, "mA")
            raise AmbiguityError(
                f"{current.main.column} has no unit, and {peak:g} may be A or {small}; pass --current-unit",
                current_unit=small if is_small else "A",
            )
