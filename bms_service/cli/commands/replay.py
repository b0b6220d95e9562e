"""bms replay"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bms_service.cli.log_flags import with_log_flags
from bms_service.cli.pack_flags import Assignments, Cell, LogPaths, Plot

if TYPE_CHECKING:
    from bms_service.lab.logs import LogOptions


@with_log_flags
def command(
    logs: LogPaths,
    cell: Cell,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each row read.")
    ] = None,
    plot: Plot = None,
    *,
    log_options: "LogOptions",
) -> None:
    """Run a log through the estimator, as the daemon would."""
    from bms_service.cli.progress import busy, progress_bar
    from bms_service.lab.output import check_outputs, say
    from bms_service.lab.replay.setup import open_for_pack

    check_outputs([out, plot], [*logs, Path(cell)])
    if plot:
        from bms_service.lab.figures import picture_format

        picture_format(plot)
    with busy("Reading"):
        stream, settings = open_for_pack(logs, cell, assignments or [], log_options)
    report = sys.stderr if out and out.exists() and not out.is_file() else sys.stdout  # keep a pipe clean
    say(stream.notes, report)

    from bms_service.cells.files import load_cell
    from bms_service.lab.replay.run import replay
    from bms_service.lab.replay.trace import Trace
    from bms_service.pack import Pack

    floor_v = settings.min_cell_voltage_v or load_cell(settings.cell).limits.min_voltage_v
    trace = Trace(floor_v=floor_v, reserve_pct=settings.reserve_soc_pct) if plot else None
    with progress_bar("Replaying") as on_progress:
        summary = replay(stream, Pack.from_settings(settings), out, trace, on_progress)
    say(summary, report)
    if plot and trace:
        from bms_service.lab.replay.plot import draw_replay

        draw_replay(trace, f"{Path(stream.name).name} on {Path(cell).name}", plot)
