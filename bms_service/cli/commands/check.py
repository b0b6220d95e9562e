import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The settings file.")],
    warm_cache: Annotated[
        bool,
        typer.Option("--warm-cache", help="Also compile the estimator, so that the first start is quick."),
    ] = False,
) -> None:
    """Check a settings file and the files it names, and say what would run."""
    from bms_service.daemon.settings.file import load_settings

    settings = load_settings(config)

    from bms_service.daemon.startup.checks import build_packs, check_files, doubts, summary

    check_files(settings)
    build_packs(settings, warm=warm_cache)
    print(f"{config}: ok", *summary(settings), sep="\n  ")
    for doubt in doubts(settings):
        print(f"warning: {doubt}", file=sys.stderr)
