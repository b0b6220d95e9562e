"""The arguments of the commands that run a log through a pack."""

from pathlib import Path
from typing import Annotated

import typer

LogPaths = Annotated[
    list[Path],
    typer.Argument(metavar="LOG...", help="CSV, text, workbook or Parquet. Several files make one log."),
]
Cell = Annotated[str, typer.Option(metavar="NAME|FILE", help="A name from bms cells, or a cell file.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A pack setting; may be repeated.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the result (png, svg or pdf).")]
