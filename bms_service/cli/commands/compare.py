"""bms compare"""

from pathlib import Path
from typing import TYPE_CHECKING

from bms_service.cli.log_flags import with_log_flags
from bms_service.cli.pack_flags import Assignments, Cell, LogPaths, Plot

if TYPE_CHECKING:
    from bms_service.lab.logs import LogOptions


@with_log_flags
def command(
    logs: LogPaths,
    cell: Cell,
    assignments: Assignments = None,
    plot: Plot = None,
    *,
    log_options: "LogOptions",
) -> None:
    """Run every SOC method on one log and one model, and compare them."""
    from bms_service.cli.progress import busy, progress_bar
    from bms_service.lab.compare.contest import entrants_for, results_table, run_contest
    from bms_service.lab.output import check_outputs, say
    from bms_service.lab.replay.setup import open_for_pack

    check_outputs([plot], [*logs, Path(cell)])
    if plot:
        from bms_service.lab.compare.plot import draw_comparison
        from bms_service.lab.figures import picture_format

        picture_format(plot)
    with busy("Reading"):
        stream, settings = open_for_pack(logs, cell, assignments or [], log_options)
    say(stream.notes)
    with progress_bar("Comparing") as on_progress:
        entrants = entrants_for(settings)
        run_contest(stream, entrants, on_progress)
    say([*stream.findings, *entrants[0].player.findings(), ""])
    print(results_table(entrants, stream.has_reference))
    if plot:
        draw_comparison(
            entrants, stream.has_reference, f"{Path(stream.name).name} on {Path(cell).name}", plot
        )
