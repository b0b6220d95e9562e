"""Reads files that may be separate tests, or parts of one log."""

from collections.abc import Sequence
from pathlib import Path

from bms_service.errors import InputError
from bms_service.lab.logs.log import Log
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.questions import FlagsNeededError
from bms_service.lab.logs.reader import read_log
from bms_service.lab.logs.sources import EARLIEST_DATE_S, name_of

_LONGEST_BREAK_S = 150.0


def _continues(before: Log, after: Log) -> bool:
    longest_s = max(_LONGEST_BREAK_S, 5 * (before.time_s[-1] - before.time_s[0]) / len(before))
    is_alike = before.cell_voltages_v.shape[1] == after.cell_voltages_v.shape[1]
    runs_on = before.time_s[0] < after.time_s[0] < before.time_s[-1] + longest_s
    return bool(
        is_alike and runs_on and before.time_s[0] > EARLIEST_DATE_S and after.time_s[-1] > before.time_s[-1]
    )


def read_logs(paths: Sequence[Path], options: LogOptions) -> dict[str, Log]:
    """By name. Files make one log if their dates run on, or if none is a whole log without the others."""
    names_differ = len({path.name for path in paths}) == len(paths)

    def named(group: Sequence[Path]) -> str:
        return name_of([Path(path.name) for path in group] if names_differ else group)

    alone: dict[Path, Log] = {}
    for path in paths:
        try:
            alone[path] = read_log(path, options)
        except InputError as error:
            if alone or len(paths) == 1 or isinstance(error, FlagsNeededError):
                raise
            return {named(paths): read_log(paths, options)}
    groups: list[list[Path]] = []
    for path in sorted(alone, key=lambda path: max(alone[path].time_s[0], EARLIEST_DATE_S)):
        if groups and _continues(alone[groups[-1][-1]], alone[path]):
            groups[-1].append(path)
        else:
            groups.append([path])
    return {named(group): read_log(group, options) if group[1:] else alone[group[0]] for group in groups}
