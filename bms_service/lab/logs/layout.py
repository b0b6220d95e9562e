"""Which column of a table gives what, and the decoding of its rows."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_service.bookkeeping.probes import OPEN_PROBE_C, WIDEST_SPREAD_C
from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.board_columns import BoardColumns
from bms_service.lab.logs.body import Block, Body
from bms_service.lab.logs.column import Column
from bms_service.lab.logs.current_column import check_unstated_units, find_current, refuse_wrapped_current
from bms_service.lab.logs.log import Log
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.quantities import listed, mean_of_known, median_of_known, typical
from bms_service.lab.logs.sensor_columns import (
    POSSIBLE_TEMPERATURES_C,
    find_reference,
    find_temperatures,
    find_voltages,
)
from bms_service.lab.logs.sign import SignRule, Trace
from bms_service.lab.logs.time_column import find_time, refuse_still_time, runs_backward, shared_stamp_s
from bms_service.lab.logs.vocabulary import Role, meaning_of

_HOT_C = 50
_MOST_CELL_V = 5
_FORMAT_DEFINES_SIGN = ("current_ampere", "current / a")


@dataclass
class Tally:
    """What a pass over a log left out or mended."""

    counts: Counter[str] = field(default_factory=Counter)
    first_unreadable: str = ""

    def count_unreadable(self, block: Block, column: Column, missing: NDArray[np.bool_]) -> None:
        for at in np.flatnonzero(missing).tolist():
            if text := block[column][at].strip():
                if not self.counts["unreadable"]:
                    self.first_unreadable = f"{text[:40]!r} under {column} in row {block.row_numbers[at]}"
                self.counts["unreadable"] += 1


class Layout:
    def __init__(self, body: Body, options: LogOptions) -> None:
        if not body.head.row_numbers:
            raise InputError("it has a header but no rows; export it again")
        self.body = body
        self.time = find_time(body, options)
        if runs_backward(body, self.time):
            body.turn_over()
        self._current = find_current(body, options)
        self._voltages, self._pack_voltage = find_voltages(body, self._current.main.column, options)
        if self._current.is_power:
            note = f"{self._current.note}, over the voltage"
            self._current = replace(self._current, note=note, total_v=self._read_total_v)
        self._temperatures = find_temperatures(body, self.time.column, options)
        self.reference = find_reference(body)
        self._board = BoardColumns(body)
        self._refuse_unreadable_columns()
        refuse_still_time(body, self.time)
        voltage_unit = (self._pack_voltage or self._voltages[0]).format.unit.symbol
        is_one_cell = typical(self._read_total_v(body.head)) < _MOST_CELL_V
        check_unstated_units(body, self.time, self._current, voltage_unit, is_one_cell)
        if not options.sign:
            refuse_wrapped_current(body, self._current)
        self.shared_stamp_s = shared_stamp_s(body, self.time)
        self.cell_count = len(self._voltages)
        self.defines_sign = self._current.main.column.name.casefold() in _FORMAT_DEFINES_SIGN

    def decode(self, block: Block, time_s: Floats, sign: SignRule, tally: Tally) -> Log:
        """A lone voltage is left as it is written."""
        current_a = sign.apply(self._current.read(block), self._current.directions(block))
        voltages_v = self.read_voltages(block)
        has_time, has_current = np.isfinite(time_s), np.isfinite(current_a)
        has_voltage = np.isfinite(voltages_v).any(axis=1)
        is_data = has_time | (has_current & has_voltage) | block.garbled  # the rest are footers
        tally.count_unreadable(block, self.time.column, is_data & ~has_time)
        tally.count_unreadable(block, self._current.main.column, is_data & ~has_current)
        for voltage, missing in zip(self._voltages, np.isnan(voltages_v).T, strict=True):
            tally.count_unreadable(block, voltage.column, is_data & missing)
        interrupted = np.zeros(len(time_s), bool)
        for column in self.body.header.having(Role.INTERRUPTED):
            interrupted |= [text.strip().lower() in ("1", "1.0", "true") for text in block[column]]
        return Log(
            time_s,
            current_a,
            voltages_v,
            reference_soc=self.reference.read(block) if self.reference else None,
            interrupted=interrupted,
            pack_voltage_v=self._pack_voltage.read(block) if self._pack_voltage else None,
            **self._read_temperatures(block),
            **self._board.read(block),
        )[is_data]

    def read_voltages(self, block: Block) -> Floats:
        voltages_v = np.column_stack([voltage.read(block) for voltage in self._voltages])
        # LeafSpy marks a cell pair that is being balanced with a minus.
        return np.abs(voltages_v) if self._voltages[0].column.heading.key == "cp#" else voltages_v

    def _read_total_v(self, block: Block) -> Floats:
        if self._pack_voltage:
            return self._pack_voltage.read(block)
        return len(self._voltages) * mean_of_known(self.read_voltages(block))

    def _read_temperatures(self, block: Block) -> dict[str, Any]:
        """Fields of `Log`."""
        if not self._temperatures:
            return {}
        sensors_c = np.column_stack([sensor.read(block) for sensor in self._temperatures])
        low_c, high_c = POSSIBLE_TEMPERATURES_C
        sensors_c = np.where((low_c < sensors_c) & (sensors_c < high_c), sensors_c, np.nan)
        is_far_under = np.fmax.reduce(sensors_c, axis=1)[:, None] - sensors_c > WIDEST_SPREAD_C
        believed_c = np.where(is_far_under & (sensors_c <= OPEN_PROBE_C), np.nan, sensors_c)
        return {"temperature_c": median_of_known(believed_c), "probes_c": sensors_c}

    def trace(self, block: Block) -> Trace:
        voltage_v = mean_of_known(self.read_voltages(block))
        current_a, directions = self._current.read(block), self._current.directions(block)
        board_soc = self._board.soc.read(block) if self._board.soc else None
        return Trace(self.time.read(block), current_a, voltage_v, directions, board_soc)

    def _refuse_unreadable_columns(self) -> None:
        head = self.body.head
        for kind, column, values in (
            ("time", self.time.column, self.time.read(head)),
            ("current", self._current.main.column, self._current.read(head)),
            ("voltage", self._voltages[0].column, mean_of_known(self.read_voltages(head))),
        ):
            bad = [
                at
                for at in np.flatnonzero(np.isnan(values)).tolist()
                if any(map(str.isdigit, head[column][at]))
            ]
            if len(bad) > max(len(values) / 4, 3) or (np.isnan(values).all() and kind != "voltage"):
                at = bad[0] if bad else 0
                remedy = "give its --date-format" if kind == "time" else "mend it"
                raise InputError(
                    f"cannot read {head[column][at][:40]!r} under {column} in row {head.row_numbers[at]} "
                    f"as a {kind}, nor many like it; {remedy}, or choose another with --{kind}-column"
                )

    def _no_temperature(self) -> str:
        for column in self.body.header.having(Role.ELSEWHERE):
            if (meaning := meaning_of(column.heading)) and meaning.role is Role.TEMPERATURE:
                return f"none; if {column} is the battery's, name it with --temperature-column"
        return "none"

    def describe(self, sign: SignRule, series: int) -> list[str]:
        time = self.time.note + "; the newest row is first" * self.body.is_turned_over
        if self.shared_stamp_s:
            time += f"; rows that share a time are spread over its {self.shared_stamp_s:g} s"
        voltage = listed(self._voltages)
        if self.cell_count > 1:
            voltage += f", {self.cell_count} cells"
        elif series > 1:
            voltage += f", across {series} cells"
        temperature = listed(self._temperatures) if self._temperatures else self._no_temperature()
        if len(self._temperatures) > 1:
            temperature += ", their median"
        head_c = self._read_temperatures(self.body.head).get("temperature_c")
        if head_c is not None and not head_c.any():
            temperature += "; it reads 0, so if no sensor was fitted, pass --temperature-column none"
        elif head_c is not None and not self._temperatures[0].is_stated and typical(head_c) > _HOT_C:
            temperature += (
                f"; it reads {typical(head_c):.0f}, so if that is Fahrenheit, pass --temperature-unit F"
            )
        lines = [f"time: {time}", f"current: {self._current.note}", f"sign: {sign.note}"]
        lines += [f"voltage: {voltage}", f"temperature: {temperature}", *self._board.notes]
        return lines + ([f"reference SOC: {self.reference.column}"] if self.reference else [])
