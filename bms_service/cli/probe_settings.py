"""The settings that `bms probe` prints for a pack, from what its board states or shows."""

import json
import tomllib
from collections.abc import Mapping
from statistics import median
from typing import Any

import tomli_w

from drivers import Sample
from drivers.codecs.readout import Readout
from drivers.probe.evidence import Finding
from drivers.probe.survey import Stack
from drivers.transports.serial.bus.gatherer import cell_count

_STAND_IN_CAPACITY_AH = 100
_LFP_CELL_V = (2.8, 3.65)
_LFP_TOP_OF_PLATEAU_V = 3.45
_USUAL_SERIES = (4, 8, 16)
_LEAST_TELLING_SOC_PCT = 5
_SMALLEST_PYLONTECH_AH = 35
_CELL_LIMITS_V = (1.5, 4.5)
_TENTH = "If the current is a tenth of the true one, add current_step_ma = 100."

WARNINGS = {
    "daly": "Daly boards differ in sign. If a discharge shows as positive, add invert_current = true.",
    "eg4-modbus": f"A 12 V pack may count in 100 mA. {_TENTH}",
    "renogy": f"Some models count in 100 mA. {_TENTH}",
}


def _capacity_ah(readout: Readout) -> float | None:
    if stated_ah := readout.full_ah or readout.design_ah:
        return stated_ah
    if readout.remaining_ah and readout.soc_pct and _LEAST_TELLING_SOC_PCT <= readout.soc_pct <= 100:
        return 100 * readout.remaining_ah / readout.soc_pct
    return None


def _counts_in_tens(stack: Stack, readout: Readout) -> bool:
    """A pack that imitates Pylontech may count in 10 mAh, and then seems smaller than any such pack is."""
    return stack.driver == "pylontech" and 0 < (readout.full_ah or 0) < _SMALLEST_PYLONTECH_AH


def _stated_limits(readout: Readout, series: int) -> dict[str, float]:
    """A limit of 0 A is passing, and is left out."""
    floor_v = readout.min_cell_limit_v or (readout.min_pack_limit_v or 0) / series
    ceiling_v = readout.max_cell_limit_v or (readout.max_pack_limit_v or 0) / series
    limits = {"max_charge_a": readout.charge_limit_a, "max_discharge_a": readout.discharge_limit_a}
    if _CELL_LIMITS_V[0] <= floor_v < ceiling_v <= _CELL_LIMITS_V[1]:
        limits |= {"min_cell_voltage_v": floor_v, "max_cell_voltage_v": ceiling_v}
    return {name: round(value, 3) for name, value in limits.items() if value}


def address_of(stack: Stack, address: int) -> dict[str, Any]:
    if stack.driver != "daly":
        return {"address": address}
    return {} if list(stack.readings) == [1] else {"board": address}


def guess_series(voltage_v: float) -> int:
    usual = (n for n in _USUAL_SERIES if _LFP_CELL_V[0] <= voltage_v / n <= _LFP_CELL_V[1])
    return next(usual, max(round(voltage_v / 3.7), 1))


def guess_cell(cell_v: float, board_soc_pct: float | None) -> str:
    """Above its plateau an LFP cell is nearly full, where an NMC cell at that voltage is nearly empty."""
    is_full = board_soc_pct is not None and board_soc_pct > 80
    return "lfp" if cell_v <= (_LFP_CELL_V[1] + 0.05 if is_full else _LFP_TOP_OF_PLATEAU_V) else "nmc"


def pack_lines(finding: Finding, sample: Sample) -> list[str]:
    series = finding.cell_count or guess_series(sample.voltage_v or 0)
    cells_v = [cell_v for cell_v in sample.cell_voltages_v or () if cell_v is not None]
    cell = guess_cell(median(cells_v) if cells_v else (sample.voltage_v or 0) / series, sample.board_soc_pct)
    guessed = "  # CHECK: guessed from the voltage"
    if finding.capacity_ah and finding.capacity_ah > 0:
        capacity = f"{float(f'{finding.capacity_ah:.3g}'):g}  # by the device's own figures"
    else:
        capacity = f"{_STAND_IN_CAPACITY_AH}  # CHECK: the device does not say, so put in yours"
    return [
        f'cell = "{cell}"{guessed}; `bms cells` lists the others',
        f"series = {series}{'' if finding.cell_count else guessed}",
        f"capacity_ah = {capacity}",
    ]


def limit_lines(limits: Mapping[str, float | None]) -> list[str]:
    lines = [f"{name} = {value:g}" for name, value in limits.items() if value]
    return (
        ["# CHECK: the board's limits as of now; it may lower them when full, empty or cold", *lines]
        if lines
        else []
    )


def as_sample(readout: Readout) -> Sample:
    soc_pct = readout.counted_soc_pct if readout.soc_pct is None else readout.soc_pct
    return Sample(
        current_a=readout.current_a or 0.0,
        cell_voltages_v=readout.cell_voltages_v,
        voltage_v=readout.voltage_v,
        temperatures_c=[t for t in readout.temperatures_c or () if t is not None],
        board_soc_pct=None if soc_pct is None else round(soc_pct, 1),
        board_alarms=readout.alarms or (),
    )


def stack_tables(name: str, stack: Stack, readout: Readout, source: dict[str, Any]) -> list[str]:
    capacity_ah, notes = _capacity_ah(readout), []
    if capacity_ah and _counts_in_tens(stack, readout):
        notes = [f"# CHECK: it seems to hold only {capacity_ah:g} Ah, so it is taken to count in 10 mAh"]
        capacity_ah, source = 10 * capacity_ah, source | {"capacity_step_mah": 10}
    finding = Finding(stack.driver, cell_count(readout), capacity_ah)
    series = finding.cell_count or guess_series(readout.voltage_v or 0)
    return [
        f"[packs.{name}]",
        *notes,
        *pack_lines(finding, as_sample(readout)),
        *limit_lines(_stated_limits(readout, series)),
        "",
        f"[packs.{name}.source]",
        *tomli_w.dumps(source).splitlines(),
        "",
    ]


def bank_table(pack_tables: list[str]) -> list[str]:
    packs = tomllib.loads("\n".join(pack_tables))["packs"]
    lines = ["[banks.house]  # CHECK: for packs in parallel", f"packs = {json.dumps(list(packs))}"]
    if len({(pack["cell"], pack["series"]) for pack in packs.values()}) > 1:
        note = "CHECK: the packs seem to differ in cell or series, and only like ones can form a bank"
        lines = [f"# {line}" for line in (note, *lines)]
    return [*lines, ""]
