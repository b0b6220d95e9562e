"""One whole replay: the table, the plot and the summary, in bounded memory."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from bms_service.lab.logs import LogStream
from bms_service.lab.replay import table
from bms_service.lab.replay.accuracy import Accuracy
from bms_service.lab.replay.player import Player, in_batches, soc_bands
from bms_service.lab.replay.trace import Trace
from bms_service.pack import Pack
from bms_service.text_files import replacing


def replay(
    stream: LogStream,
    pack: Pack,
    out: Path | None = None,
    trace: Trace | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[str]:
    """Returns the lines of a summary."""
    player, accuracy = Player(pack), Accuracy()
    with replacing(out) if out else nullcontext() as file:
        if file:
            table.write_header(file)
        for rows in in_batches(stream, on_progress):
            outcomes = list(player.play(rows))
            if file:
                table.write_rows(file, outcomes)
            if trace:
                trace.add(outcomes, rows.reference_soc)
            if rows.reference_soc is not None:
                accuracy.add(rows.reference_soc, *soc_bands(outcomes))
        last = player.require_use(stream.name)

    lines = [f"rows: {player.row_count:,}", *stream.findings, *player.findings()]
    lines.append(f"last SOC: {last.soc_pct:.1f} % ({last.soc_low_pct:.1f} to {last.soc_high_pct:.1f})")
    if accuracy.rows:
        lines.append(
            f"against the reference: RMSE {accuracy.rmse_pct:.2f} points, largest error "
            f"{accuracy.largest_error_pct:.2f}; the interval, {accuracy.mean_width_pct:.1f} points wide, "
            f"holds it {accuracy.coverage_pct:.0f} % of the time"
        )
    return lines
