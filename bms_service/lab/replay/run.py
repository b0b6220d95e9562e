"""One whole replay: the table, the plot and the summary, in bounded memory."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.lab.logs import LogStream
from bms_service.lab.replay import table
from bms_service.lab.replay.player import Player, in_batches
from bms_service.lab.replay.trace import Trace
from bms_service.lab.replay.verdict import Verdict
from bms_service.pack import Pack
from bms_service.text_files import replacing

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Each batch's objects would set off a search through all the compiler's, at a quarter of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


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
    with _collecting_seldom(), replacing(out) if out else nullcontext() as file:
        if file:
            table.write_header(file)
        for rows in in_batches(stream, on_progress):
            outcomes = list(player.play(rows))
            if file:
                table.write_rows(file, outcomes)
            if trace:
                trace.add(outcomes, rows.reference_soc, rows.board_soc)
            verdict.add(rows, outcomes)
        last = player.require_use(stream.name)
    return [f"rows: {player.row_count:,}", *stream.findings, *player.findings(), "", *verdict.lines(last)]
