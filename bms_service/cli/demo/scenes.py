"""What the demo plays: a simulated pack, or a log."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.errors import InputError
from bms_service.pack_settings import PackSettings
from simulators.ailments import Ailment
from simulators.pack import SimulatedPack
from simulators.reading import Reading
from simulators.runs import run_cycle, run_log

_CELL = "inr18650-20r"
_LOG_SPEED = 10.0

_HOUSE_SPEED = 5000.0  # a week in two minutes
_SERIES = 8
_RATED_AH, _TRUE_AH = 280.0, 250.0
_WEAK_CELL = 3
_LOAD_SCALE = 2.5  # a small battery for its house, so that each night takes it well down
_SAMPLES_A_SECOND = 50
_LONGEST_STEP_S = 60


@dataclass(frozen=True)
class Scene:
    title: str
    pack: PackSettings
    readings: Iterable[Reading]
    speed: float
    notes: tuple[str, ...] = ()
    true_capacity_ah: Callable[[], float | None] = lambda: None


def choose_scene(log: Path | None, cell: str | None, capacity_ah: float | None, speed: float | None) -> Scene:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError("--speed must be a number above 0, such as 1 for real time")
    if log is not None:
        return _recorded(log, cell, capacity_ah, speed or _LOG_SPEED)
    if cell is not None or capacity_ah is not None:
        raise InputError("--cell and --capacity-ah describe the cell of a log; add --log FILE")
    return _house(speed or _HOUSE_SPEED)


def _house(speed: float) -> Scene:
    ailments = [Ailment("low_capacity", _WEAK_CELL)]
    pack = SimulatedPack("lfp", series=_SERIES, capacity_ah=_TRUE_AH, soc_pct=85.0, ailments=ailments)
    step_s = min(math.ceil(speed / _SAMPLES_A_SECOND), _LONGEST_STEP_S)

    def usable_ah() -> float:
        socs, capacities_ah = pack.states.soc, pack.cells.capacity_ah
        return float((socs * capacities_ah).min() + ((1 - socs) * capacities_ah).min())

    return Scene(
        "a simulated LFP house battery with solar panels",
        PackSettings(
            cell="lfp", series=_SERIES, capacity_ah=_RATED_AH, forecast_interval_s=max(30, speed / 2)
        ),
        run_cycle(pack, "house", step_s=step_s, scale=_LOAD_SCALE),
        speed,
        (f"The daemon is told {_RATED_AH:g} Ah, but the battery has aged, and one cell is weak.",),
        usable_ah,
    )


def _recorded(log: Path, cell: str | None, capacity_ah: float | None, speed: float) -> Scene:
    from bms_service.cli.simulation.battery import log_rows
    from bms_service.lab.logs import open_log

    stream = open_log(log)
    assumed = () if cell else (f"The cell is taken to be {_CELL}; name another with --cell.",)
    pack = PackSettings.parse(
        {"cell": cell or _CELL, "series": stream.cell_count, "capacity_ah": capacity_ah}
    )
    rated_ah = CellModel(load_cell(pack.cell), capacity_ah).capacity_ah
    return Scene(
        log.name, pack, run_log(log_rows(stream), capacity_ah=rated_ah), speed, (*stream.notes, *assumed)
    )
