"""bms fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bms_service.cli.log_flags import with_log_flags
from bms_service.errors import InputError

if TYPE_CHECKING:
    from bms_service.lab.logs import LogOptions


@with_log_flags
def command(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Slow cycles, pulse tests and dynamic logs of one cell."),
    ],
    chemistry: Annotated[
        Literal["lfp", "nmc", "nca", "lco", "sodium-ion", "lead-acid", "nimh"],
        typer.Option(case_sensitive=False, help="The cell's chemistry."),
    ],
    out: Annotated[Path, typer.Option(metavar="CELL.toml", help="The cell file to write.")],
    capacity_ah: Annotated[
        float | None, typer.Option(metavar="AH", help="Needed unless a log runs from full to empty.")
    ] = None,
    series: Annotated[
        int, typer.Option(min=1, metavar="N", help="Cells in series, if a log has only the pack's voltage.")
    ] = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="The report; by default beside the cell file.")
    ] = None,
    *,
    log_options: "LogOptions",
) -> None:
    """Fit a cell model to logs."""
    from dataclasses import replace

    from bms_service.cells.files import cell_text
    from bms_service.cli.progress import busy, progress_bar
    from bms_service.lab.figures import picture_format
    from bms_service.lab.fit.fitting import fit_cell
    from bms_service.lab.fit.report import draw_fit
    from bms_service.lab.fit.summary import describe
    from bms_service.lab.logs.grouping import read_logs
    from bms_service.lab.output import check_outputs, printable, say
    from bms_service.text_files import replacing

    if capacity_ah is not None and not 1e-4 <= capacity_ah <= 1e6:
        raise InputError("--capacity-ah must be a positive number of ampere-hours")
    check_outputs([out], logs)
    plot = plot or out.with_suffix(".png")
    check_outputs([plot], [*logs, out])
    picture_format(plot)

    with busy("Reading"):
        read = read_logs(logs, replace(log_options, series=series))
    say(dict.fromkeys(note for log in read.values() for note in log.notes))
    with progress_bar("Fitting") as on_progress:
        fit = fit_cell(read, chemistry, capacity_ah, name=printable(out.stem), on_progress=on_progress)
    with replacing(out) as file:
        file.write(cell_text(fit.cell).encode())
    draw_fit(fit, plot)
    say([*describe(fit), f"Wrote {out}, and its report {plot}."])
