"""Gathers the commands, and turns the errors that a user can mend into one line."""

import importlib
import io
import pkgutil
import sys
from typing import Annotated, NoReturn

import typer

from bms_service.cli import commands
from bms_service.errors import InputError


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("bms-service"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Battery state of charge, power and time left, each with an honest interval."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # its tracebacks show local values, passwords among them
    )
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=module.name)
        else:
            app.command(module.name)(command)
    return app


def _fail(message: str) -> NoReturn:
    sys.exit("error: " + " ".join(message.splitlines()))


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="bms")
    except InputError as error:
        _fail(str(error))
    except ImportError as error:
        from bms_service.cli.installation import explain

        if not (explanation := explain(error)):
            raise
        _fail(explanation)
    except OSError as error:
        if error.filename is None:
            raise
        _fail(f"{error.filename}: {error.strerror}; check the path and its permissions")
