"""Streams a log through every method at once."""

import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from bms_service.cells.curves import Floats
from bms_service.cells.files import cell_text, load_cell
from bms_service.cells.schema import CellFile
from bms_service.errors import InputError
from bms_service.lab.compare.variants import VARIANTS, variant
from bms_service.lab.logs import Log, LogStream
from bms_service.lab.output import text_table
from bms_service.lab.replay.accuracy import Accuracy
from bms_service.lab.replay.player import Player, in_batches
from bms_service.lab.replay.trace import Trace
from bms_service.pack import Pack
from bms_service.pack_settings import PackSettings

METHODS = {
    "gsf": "GSF",
    "ekf": "EKF",
    "lkf": "LKF",
    "particle": "Particle filter",
    "coulomb": "Coulomb counting",
    "ocv": "OCV look-up",
}


@dataclass
class Entrant:
    name: str
    player: Player
    accuracy: Accuracy = field(default_factory=Accuracy)
    trace: Trace = field(default_factory=lambda: Trace(most_points=4000))
    steps_us: deque[float] = field(default_factory=lambda: deque(maxlen=1000))

    def run(self, rows: Log, reference_soc: Floats | None) -> Floats:
        """Returns its own SOC, as a fraction. With no reference, it is its own."""
        started_s = time.thread_time()
        played = self.player.play(rows)
        self.steps_us.append(1e6 * (time.thread_time() - started_s) / len(rows))
        bands = played.soc_bands
        reference_soc = bands[0] / 100 if reference_soc is None else reference_soc
        self.accuracy.add(reference_soc, *bands)
        self.trace.add(played, reference_soc)
        return reference_soc

    @property
    def step_us(self) -> float:
        """The whole pack's. A median, since the garbage collector's pauses fall on whoever is running."""
        return median(self.steps_us)


def pack_on(cell: CellFile, settings: PackSettings, method: str) -> Pack:
    """A pack, compiled and ready, on a model that is in no file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cell.toml"
        path.write_text(cell_text(cell), encoding="utf-8")
        changes = {"cell": str(path), "filter": method, "forecast_interval_s": 0.0}
        pack = Pack.from_settings(settings.model_copy(update=changes))
        pack.warm_up()
    return pack


def entrants_for(settings: PackSettings) -> list[Entrant]:
    """Every method on the cell's whole model, then the chosen filter on each of the thesis's variants."""
    cell = load_cell(settings.cell)
    packs = {name: pack_on(cell, settings, method) for method, name in METHODS.items()}
    for name in VARIANTS:
        packs[f"{METHODS[settings.filter]}, {name}"] = pack_on(variant(cell, name), settings, settings.filter)
    return [Entrant(name, Player(pack)) for name, pack in packs.items()]


def run_contest(stream: LogStream, entrants: Sequence[Entrant], on_progress: Callable[[float], None]) -> None:
    """A log with no reference is judged against the first entrant."""
    for rows in in_batches(stream, on_progress):
        reference_soc = rows.reference_soc if stream.has_reference else None
        for entrant in entrants:
            reference_soc = entrant.run(rows, reference_soc)
    entrants[0].player.require_use(stream.name)
    if not entrants[0].accuracy.rows:
        raise InputError(f"{stream.name}: no row has a reference SOC from 0 up; mend or rename that column")


def results_table(entrants: Sequence[Entrant], has_reference: bool) -> str:
    rows = []
    for entrant in entrants:
        score = entrant.accuracy
        errors = [f"{score.rmse_pct:.2f}", f"{score.largest_error_pct:.2f}", f"{score.coverage_pct:.0f}"]
        if not has_reference and entrant is entrants[0]:
            errors = [""] * 3
        rows.append([entrant.name, *errors, f"{score.mean_width_pct:.1f}", f"{entrant.step_us:.1f}"])
    if has_reference:
        names, note = ["RMSE", "Largest error", "Coverage (%)"], "Errors and widths are in SOC points."
    else:
        names = ["RMS gap to GSF", "Largest gap", "Holds GSF (%)"]
        note = "The log has no reference_soc column, so these are differences from the GSF, and not errors."
    return f"{text_table(['Method', *names, 'Interval width', 'Step (us)'], rows)}\n\n{note}"
