"""One whole replay: the table, the plot and the summary, in bounded memory."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.garbage import collecting_seldom
from bms_service.lab.logs import LogStream
from bms_service.lab.replay import table
from bms_service.lab.replay.player import Player, in_batches
from bms_service.lab.replay.trace import Trace
from bms_service.lab.replay.verdict import Verdict
from bms_service.pack import Pack
from bms_service.text_files import replacing

_ROWS_AT_ONCE = 1500


def replay(
    stream: LogStream,
    pack: Pack,
    out: Path | None = None,
    trace: Trace | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[str]:
    """Returns the lines of a summary and a verdict."""
    model = CellModel(load_cell(pack.settings.cell), pack.settings.capacity_ah)
    player, verdict = Player(pack), Verdict(model, pack.settings.series)
    with collecting_seldom(), replacing(out) if out else nullcontext() as file:
        if file:
            table.write_header(file)
        for rows in in_batches(stream, on_progress, _ROWS_AT_ONCE):
            played = player.play(rows)
            if file:
                table.write_rows(file, played)
            if trace:
                trace.add(played, rows.reference_soc, rows.board_soc, pack.settings.series)
            verdict.add(rows, played)
        last = player.require_use(stream.name)
    lines = verdict.lines(last, pack.learner.departure_v if pack.learner else 0.0)
    return [f"rows: {player.row_count:,}", *stream.findings, *player.findings(), "", *lines]
