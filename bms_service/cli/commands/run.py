from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The settings file.")],
    discard_state: Annotated[
        bool, typer.Option("--discard-state", help="Set the saved state aside, and start afresh.")
    ] = False,
) -> None:
    """Run the daemon, until Ctrl-C or SIGTERM."""
    from bms_service.daemon.settings.file import load_settings
    from bms_service.daemon.startup.lean_imports import lean_imports

    settings = load_settings(config)
    with lean_imports():
        from bms_service.daemon.process import run_until_signalled

    run_until_signalled(settings, discard_state=discard_state)
