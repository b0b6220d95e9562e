"""The log reader's flags, shared by every command that reads a log."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from bms_service.errors import InputError


def _flag(kind: Any, name: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind | None, typer.Option(name, metavar=metavar, help=text, show_default=False)]


_FLAGS = {
    "time_column": _flag(str, "--time-column", "NAME", "The log's time column, by name or number."),
    "current_column": _flag(str, "--current-column", "NAME", "The log's current column."),
    "voltage_columns": _flag(
        list[str], "--voltage-column", "NAME", "A voltage column; repeat for each cell."
    ),
    "temperature_column": _flag(str, "--temperature-column", "NAME", "The temperature column, or 'none'."),
    "time_unit": _flag(str, "--time-unit", "UNIT", "ns, us, ms, s, min, h or d."),
    "current_unit": _flag(str, "--current-unit", "UNIT", "uA, mA, cA, dA, A or kA; W or kW for a power."),
    "voltage_unit": _flag(
        str, "--voltage-unit", "UNIT", "uV, mV, V, or dV and cV for tenths and hundredths."
    ),
    "temperature_unit": _flag(str, "--temperature-unit", "UNIT", "C, F, K, or dC for tenths of C."),
    "shunt_ohm": _flag(float, "--shunt-ohm", "OHM", "The current column is the voltage across this shunt."),
    "sign": _flag(Literal["charge-positive", "discharge-positive"], "--sign", None, "The log's sign."),
    "sheet": _flag(str, "--sheet", "NAME", "The workbook's sheet."),
    "encoding": _flag(str, "--encoding", "NAME", "The text's encoding, such as cp1251."),
    "decimal": _flag(Literal["point", "comma"], "--decimal", None, "The log's decimal mark."),
    "date_order": _flag(Literal["dmy", "mdy", "ymd"], "--date-order", None, "How the log writes dates."),
    "date_format": _flag(str, "--date-format", "PATTERN", "The time's format, such as %d/%m/%Y %H:%M:%S."),
    "pack": _flag(str, "--pack", "LABEL", "Which battery, in a file that holds several."),
}


def with_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show the command's keyword-only `log_options` parameter as the reader's flags."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        from bms_service.lab.logs.options import LogOptions
        from bms_service.lab.logs.questions import FlagsNeededError

        flags = {name: arguments.pop(name) for name in _FLAGS}
        flags["voltage_columns"] = tuple(flags["voltage_columns"] or ())
        try:
            command(**arguments, log_options=LogOptions(**flags))
        except FlagsNeededError as error:
            raise InputError(error.ending_with(["bms", *sys.argv[1:]])) from None

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "log_options"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _FLAGS.items()
    ]
    gather.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return gather
