"""From a command's arguments to a log and a pack that fit each other."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bms_service.bookkeeping.blocks import cells_in_block, counts_acid_cells
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.errors import InputError
from bms_service.lab.logs import LogOptions, LogStream, open_log
from bms_service.lab.logs.questions import FlagsNeededError
from bms_service.lab.replay.series_count import VoltageSample
from bms_service.pack_settings import PackSettings

_VOLTAGE_MARGIN = 1.25
_LEAST_BLOCK_V = 5.0


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals or not value:
            raise InputError(f"--set {assignment!r} needs the form KEY=VALUE, as in --set capacity_ah=280")
        values[key] = None if value.lower() in ("none", "null") else value
    return values


def _series_suggested(stream: LogStream, model: CellModel, series: int) -> int | None:
    sample = VoltageSample()
    for chunk in stream.every_row():
        sample.add(series * chunk.cell_voltages_v[:, 0])
    return sample.best_series(model)


def _settings_lacking(stream: LogStream, settings: PackSettings) -> tuple[list[str], list[str]]:
    """What the settings still need for this log, as causes and as flags."""
    file, causes, flags = load_cell(settings.cell), [], []
    cell_v, limits = stream.usual_cell_voltage_v, file.limits
    if cell_v > limits.max_voltage_v * _VOLTAGE_MARGIN or cell_v < limits.min_voltage_v / _VOLTAGE_MARGIN**2:
        count = (
            _series_suggested(stream, CellModel(file), settings.series) if stream.cell_count == 1 else None
        )
        cause = (
            f"{stream.name}: it gives about {cell_v:.3g} V a cell, and {settings.cell} works from "
            f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
        )
        if count is None or count == settings.series:
            raise InputError(f"{cause}; check --cell")
        causes.append(f"{cause}; if it is a pack's, pass --set series=N (about {count})")
        flags += ["--set", f"series={count}"]
    if file.generic and settings.capacity_ah is None:
        causes.append(
            f"the generic cell {file.name!r} has no size of its own; set capacity_ah, in place of AH"
        )
        flags += ["--set", "capacity_ah=AH"]
    return causes, flags


def _with_blocks_added(stream: LogStream, settings: PackSettings, values: dict[str, Any]) -> PackSettings:
    """Adds up the stream's columns if they are of blocks, whose cells a lead-acid bank can count."""
    file = load_cell(settings.cell)
    column_v = stream.usual_cell_voltage_v
    if stream.cell_count > 1 and column_v > max(_LEAST_BLOCK_V, file.limits.max_voltage_v * _VOLTAGE_MARGIN):
        if counts_acid_cells(CellModel(file)) and (in_block := cells_in_block(column_v)):
            settings = PackSettings.parse({"series": in_block * stream.cell_count} | values)
        stream.add_up_columns(settings.series)
    return settings


def open_for_pack(
    paths: Sequence[Path], cell: str, assignments: Sequence[str], options: LogOptions
) -> tuple[LogStream, PackSettings]:
    """`series` is the log's number of cell columns, unless it is set."""
    values = {"cell": cell, **parse_assignments(assignments)}
    settings = PackSettings.parse(values)
    load_cell(settings.cell)  # a wrong name is said before a long log is read
    try:
        stream = open_log(paths, replace(options, series=settings.series))
    except FlagsNeededError as error:
        if error.guessed is None:
            raise
        causes, flags = _settings_lacking(error.guessed, _with_blocks_added(error.guessed, settings, values))
        raise FlagsNeededError(error.causes + causes, error.flags + flags) from None
    settings = _with_blocks_added(stream, settings, values)
    if stream.cell_count > 1:
        if "series" in values and settings.series != stream.cell_count:
            raise InputError(
                f"{stream.name} has {stream.cell_count} cell columns, but series is {settings.series}; leave "
                "series out, or name the pack's voltage with --voltage-column"
            )
        settings = PackSettings.parse(values | {"series": stream.cell_count})
    causes, flags = _settings_lacking(stream, settings)
    if causes:
        raise FlagsNeededError(causes, flags)
    return stream, settings
