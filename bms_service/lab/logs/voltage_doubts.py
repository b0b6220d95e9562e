"""A pack's voltage that may be in tenths of a volt, or may not be the pack's at all."""

import re

import numpy as np

from bms_service.errors import InputError
from bms_service.lab.logs.body import Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.devices import BATTERY, says, words_in
from bms_service.lab.logs.quantities import Quantity, typical
from bms_service.lab.logs.questions import AmbiguityError

_UNITS = ("V", "dV", "cV", "mV")
_CELL_V = (0.8, 5.0)
_LOW_VOLTAGE_BANKS_V = ((10, 16), (22, 30), (43, 60))
_LEAST_MAINS_V = 90
_TWELVE_VOLTS = re.compile(r"(?<![\d.])12[ _]?v", re.I)


def _readings_v(body: Body, voltage: Quantity) -> dict[str, float]:
    """Its usual size in each unit that it may be in: none, unless it is whole numbers with no unit."""
    if voltage.is_stated or np.nansum(voltage.taken_as("V").read(body.head) % 1):
        return {}
    return {unit: typical(np.abs(voltage.taken_as(unit).read(body.head))) for unit in _UNITS}


def scaled_to(total_v: float, body: Body, pack: Quantity) -> Quantity:
    """In the unit that makes it the sum of its cells."""
    fitting = [unit for unit, v in _readings_v(body, pack).items() if abs(v - total_v) < 0.1 * total_v]
    return pack.taken_as(fitting[0]) if fitting else pack


def ask_about_tenths(body: Body, voltage: Quantity, series: int) -> None:
    """Boards count in tenths or hundredths, and 532 would pass for 160 cells in place of 16."""
    readings_v, taken = _readings_v(body, voltage), voltage.format.unit.symbol
    fitting = [unit for unit, v in readings_v.items() if _CELL_V[0] < v / series < _CELL_V[1]]
    if taken not in readings_v or taken in fitting:
        return
    if series == 1:  # the count is not known yet
        if not 100 <= readings_v["V"] < 6000:
            return
        banks = [u for u, v in readings_v.items() for low, high in _LOW_VOLTAGE_BANKS_V if low <= v < high]
        fitting = [*banks, taken]
    if fitting:
        raise AmbiguityError(
            f"{voltage.column} has no unit, and {readings_v['V']:g} may be in {taken}, tenths of a volt (dV) "
            "or hundredths (cV); pass --voltage-unit" + f", or check that series is {series}" * (series > 1),
            voltage_unit=fitting[0],
        )


def refuse_a_car_s_other_voltage(body: Body, voltage: Quantity, current: Column) -> None:
    """A car's charger reports the mains, and its small battery does not carry the big one's current."""
    words, peak_v = words_in(voltage.column.name), np.nan_to_num(voltage.read(body.head)).max()
    if "charger" in words and "dc" not in words and not says(words, BATTERY) and peak_v > _LEAST_MAINS_V:
        cause = f"reaches {peak_v:g} V, so it may be the mains'"
    elif _TWELVE_VOLTS.search(voltage.column.name) and "hv" in words_in(current.name):
        cause = f"is of another battery than {current}"
    else:
        return
    raise InputError(
        f"{voltage.column} {cause}; export the pack's own voltage and current, or name its voltage "
        "with --voltage-column"
    )
