"""Streams of readings: a simulated pack on a cycle, or a recorded log."""

import asyncio
import dataclasses
import itertools
import math
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from simulators.cells import CellStates
from simulators.cycles import CYCLES
from simulators.pack import SimulatedPack
from simulators.reading import BoardCounter, Reading, Truth

_NEAR_EMPTY_SOC = 0.05
_CHARGE_C_RATE = 0.5
_TAIL_C_RATE = 0.03
_REST_S = 300
_LONGEST_CATCH_UP_S = 1.0
_LATE_S = 0.1
_LONGEST_FILLED_S = 600


def run_cycle(
    pack: SimulatedPack, cycle: str, *, step_s: int = 1, seed: int = 0, scale: float = 1.0
) -> Iterator[Reading]:
    """A reading at rest, then the cycle for ever. Near empty, a charger takes over until the pack is full.

    A step of several seconds carries the cycle's mean over them. `scale` multiplies its currents.
    """
    demand = CYCLES[cycle](seed)
    yield pack.step(0.0, 0.0)
    while True:
        current_a = scale * pack.capacity_ah * sum(itertools.islice(demand, step_s)) / step_s
        current_a, states = under_ceiling(pack, current_a, step_s)
        if current_a < 0 and is_empty(pack, states):
            yield from _recharge(pack, step_s)
        else:
            yield pack.advance(states, current_a, step_s)


def is_empty(pack: SimulatedPack, states: CellStates) -> bool:
    return bool(states.soc.min() < _NEAR_EMPTY_SOC or states.voltage_v.min() < pack.chemistry.floor_v)


def _recharge(pack: SimulatedPack, step_s: int) -> Iterator[Reading]:
    """Constant current, then constant voltage until the current has tapered, then a rest."""
    current_a = math.inf
    while current_a > _TAIL_C_RATE * pack.capacity_ah:
        current_a, states = under_ceiling(pack, _CHARGE_C_RATE * pack.capacity_ah, step_s)
        yield pack.advance(states, current_a, step_s)
    for _ in range(math.ceil(_REST_S / step_s)):
        yield pack.step(0.0, step_s)


def under_ceiling(pack: SimulatedPack, current_a: float, step_s: int) -> tuple[float, CellStates]:
    """As much of a charging current as keeps every cell under the charger's voltage, and where it leads."""
    ceiling_v = pack.chemistry.charge_v
    states = pack.preview(current_a, step_s)
    if current_a <= 0 or states.voltage_v.max() <= ceiling_v:
        return current_a, states
    idle = pack.preview(0.0, step_s)
    headroom_v = ceiling_v - idle.voltage_v.max()
    if headroom_v <= 0:
        return 0.0, idle
    for _ in range(3):  # false position; the voltage is nearly straight in the current
        current_a *= float(headroom_v / max(states.voltage_v.max() - idle.voltage_v.max(), headroom_v))
        states = pack.preview(current_a, step_s)
    return current_a, states


class LogRow(NamedTuple):
    """NaN or None stands for a value that the log lacks."""

    time_s: float
    current_a: float
    cell_voltages_v: Sequence[float]
    temperature_c: float | None = None
    reference_soc: float | None = None


def _known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def run_log(rows: Iterable[LogRow], *, capacity_ah: float, copies: int = 1) -> Iterator[Reading]:
    """The rows as they were measured, with no noise added. `copies` repeats their cells in series."""
    board, before_s = None, 0.0
    for row in rows:
        cells_v = [_known(voltage_v) for voltage_v in row.cell_voltages_v] * copies
        known_v = [voltage_v for voltage_v in cells_v if voltage_v is not None]
        temperature_c, reference = _known(row.temperature_c), _known(row.reference_soc)
        time_s, current_a = float(row.time_s), float(row.current_a)
        truth = None
        if reference is not None:
            soc_pct = 100 * reference
            truth = Truth(soc_pct=soc_pct, cell_soc_pct=[soc_pct] * len(cells_v), current_a=current_a)
        if board is None:
            board, before_s = BoardCounter(capacity_ah, truth.soc_pct if truth else 50.0), time_s
        yield Reading(
            time_s=time_s,
            current_a=current_a,
            cell_voltages_v=cells_v,
            voltage_v=sum(known_v) * len(cells_v) / len(known_v) if known_v else 0.0,
            temperatures_c=[] if temperature_c is None else [temperature_c],
            board_soc_pct=board.count(current_a, time_s - before_s),
            truth=truth,
        )
        before_s = time_s


def filled(readings: Iterable[Reading], step_s: float = 1.0) -> Iterator[Reading]:
    """Fills the time before each reading with copies, since its current flowed then. Long gaps stay."""
    before_s = math.inf
    for reading in readings:
        span_s = reading.time_s - before_s
        parts = round(span_s / step_s) if 0 < span_s <= _LONGEST_FILLED_S else 1
        for part in range(1, parts):
            yield dataclasses.replace(reading, time_s=before_s + span_s * part / parts)
        yield reading
        before_s = reading.time_s


class _HasTime(Protocol):
    @property
    def time_s(self) -> float: ...


Timed = TypeVar("Timed", bound=_HasTime)


async def paced(readings: Iterable[Timed], speed: float) -> AsyncIterator[Timed]:
    """Each reading when its time has come, at `speed` times the real clock. None is ever skipped."""
    origin_s = None
    for reading in readings:
        now_s, due_s = time.monotonic(), reading.time_s / speed
        # After a stall, such as a suspended process, go on from here and send no flood.
        if origin_s is None or now_s - origin_s - due_s > _LONGEST_CATCH_UP_S:
            origin_s = now_s - due_s
        await asyncio.sleep(origin_s + due_s - now_s)
        yield reading


async def punctual(readings: Iterable[Timed], speed: float) -> AsyncIterator[Timed]:
    """As `paced`, for a wire with no time on it: the receiver goes by its clock, so late ones are skipped."""
    origin_s, shown_s = None, -math.inf
    for reading in readings:
        now_s, due_s = time.monotonic(), reading.time_s / speed
        origin_s = now_s - due_s if origin_s is None else origin_s
        if now_s - origin_s - due_s < _LATE_S or now_s - shown_s > _LATE_S:
            await asyncio.sleep(origin_s + due_s - now_s)
            yield reading
            shown_s = time.monotonic()
