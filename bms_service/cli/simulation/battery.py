"""The battery behind the device: a simulated pack on a cycle, or a log."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from bms_service.cli.simulation.request import Request
from bms_service.errors import InputError
from bms_service.lab.logs import Log, open_log
from simulators.ailments import Ailment
from simulators.pack import Sensors, SimulatedPack
from simulators.parallel import run_parallel
from simulators.reading import Reading, Truth
from simulators.runs import LogRow, filled, run_log

# The cells that can be simulated: chemistry, and capacity unless told.
_CELLS = {
    "lfp": ("lfp", 100.0),
    "nmc": ("nmc", 100.0),
    "a123-26650": ("lfp", 2.58),
    "inr18650-20r": ("nmc", 2.0),
}
_HIGHEST_CELL_V = 5.5


@dataclass(frozen=True, slots=True)
class Moment:
    readings: Sequence[Reading]
    """One for each pack."""

    @property
    def time_s(self) -> float:
        return self.readings[0].time_s

    @property
    def whole(self) -> Reading:
        """Several packs as one battery, whose cells are the packs."""
        first, truths = self.readings[0], [reading.truth for reading in self.readings if reading.truth]
        if len(truths) < 2:
            return first
        packs_pct = [truth.soc_pct for truth in truths]
        truth = Truth(
            soc_pct=fmean(packs_pct), cell_soc_pct=packs_pct, current_a=sum(t.current_a for t in truths)
        )
        return dataclasses.replace(first, current_a=sum(r.current_a for r in self.readings), truth=truth)


@dataclass(frozen=True, slots=True)
class Battery:
    cell: str
    series: int
    capacity_ah: float
    moments: Iterator[Moment]
    notes: tuple[str, ...] = ()
    chemistry: str = ""


def build_battery(request: Request) -> Battery:
    return _from_log(request, request.log) if request.log else _from_cycle(request)


def log_rows(chunks: Iterable[Log]) -> Iterator[LogRow]:
    for chunk in chunks:
        columns = (
            chunk.time_s,
            chunk.current_a,
            chunk.cell_voltages_v,
            chunk.temperature_c,
            chunk.reference_soc,
        )
        yield from map(LogRow, *([None] * len(chunk) if c is None else c.tolist() for c in columns))


def _from_cycle(request: Request) -> Battery:
    cell = request.cell or "lfp"
    if cell not in _CELLS:
        raise InputError(f"--cell: {cell!r} cannot be simulated; choose from {', '.join(_CELLS)}")
    chemistry, usual_ah = _CELLS[cell]
    series = request.series or 4
    try:
        ailments = [Ailment.parse(text, series) for text in request.ailment or ()]
    except ValueError as error:
        raise InputError(f"--ailment: {error}") from None
    packs = [
        SimulatedPack(
            chemistry,
            series=series,
            capacity_ah=request.capacity_ah or usual_ah,
            soc_pct=request.soc_pct,
            air_c=request.air_c,
            sensors=Sensors(
                current_offset_a=request.current_offset_a,
                current_gain=request.current_gain,
                dead_band_a=request.dead_band_a,
            ),
            balancing=request.balancing,
            ailments=ailments if place == 0 else [],
            seed=request.seed + place,
        )
        for place in range(request.packs)
    ]
    readings = run_parallel(packs, request.cycle or "dst", step_s=request.step_s, seed=request.seed)
    return Battery(cell, packs[0].series, packs[0].capacity_ah, map(Moment, readings), chemistry=chemistry)


def _from_log(request: Request, path: Path) -> Battery:
    """A lone voltage column is one cell, repeated for the series, or a whole pack, shared out over it."""
    stream = open_log(path, request.log_options)
    if request.cell is None:
        raise InputError("say which cell the log is from, for the printed settings: --cell NAME or FILE")
    cell = str(Path(request.cell).absolute()) if Path(request.cell).is_file() else request.cell
    capacity_ah = _capacity_ah(cell, request.capacity_ah)
    series = request.series or stream.cell_count
    if stream.cell_count > 1 and series != stream.cell_count:
        raise InputError(f"{path} has {stream.cell_count} cells; leave --series out")
    voltages_v = (row.cell_voltages_v[0] for row in log_rows(stream))
    first_v = next(filter(math.isfinite, voltages_v), 0.0)
    if stream.cell_count == 1 and first_v > _HIGHEST_CELL_V:
        if first_v / series > _HIGHEST_CELL_V:
            raise InputError(f"{path} starts at {first_v:g} V, a whole pack; give its cells with --series")
        stream = open_log(path, dataclasses.replace(request.log_options, series=series))
    readings = run_log(log_rows(stream), capacity_ah=capacity_ah, copies=series // stream.cell_count)
    if not request.sends_time:  # a real board keeps talking, however far apart a log's rows are
        readings = filled(readings, request.step_s)
    return Battery(cell, series, capacity_ah, (Moment([r]) for r in readings), tuple(stream.notes))


def _capacity_ah(cell: str, given_ah: float | None) -> float:
    from bms_service.cells.files import load_cell  # these load numba, which a cycle can do without
    from bms_service.cells.model import CellModel

    file = load_cell(cell)
    if given_ah is None and file.generic:
        raise InputError(f"the generic cell {file.name!r} has no size of its own; give --capacity-ah")
    return CellModel(file, given_ah).capacity_ah
