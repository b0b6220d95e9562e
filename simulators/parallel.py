"""Packs in parallel. The first runs the cycle, and each other carries what holds it at the same voltage."""

from collections.abc import Iterator, Sequence

import numpy as np

from simulators.pack import SimulatedPack
from simulators.reading import Reading
from simulators.runs import is_empty, run_cycle, under_ceiling

_CABLE_OHM_AH = 0.02
"""For each cell in series, times the capacity: 3 mOhm for 16 cells of 100 Ah."""
_CABLE_GROWTH = 0.1
"""Each pack lies this much further from the terminals than the one before."""
_NUDGE_C_RATE = 0.05
_MOST_C_RATE = 3.0
_SECANT_STEPS = 3


def _cable_ohm(pack: SimulatedPack, place: int) -> float:
    return _CABLE_OHM_AH * pack.series / pack.capacity_ah * (1 + _CABLE_GROWTH * place)


def _follow(pack: SimulatedPack, place: int, bus_v: float, guess_a: float, step_s: int) -> Reading:
    def excess_v(current_a: float) -> float:
        return (
            float(pack.preview(current_a, step_s).voltage_v.sum())
            + current_a * _cable_ohm(pack, place)
            - bus_v
        )

    most_a = _MOST_C_RATE * pack.capacity_ah
    before_a, current_a = guess_a + _NUDGE_C_RATE * pack.capacity_ah, guess_a
    before_v = excess_v(before_a)
    for _ in range(_SECANT_STEPS):
        now_v = excess_v(current_a)
        if abs(now_v) < 1e-3 or now_v == before_v:
            break
        next_a = current_a - now_v * (current_a - before_a) / (now_v - before_v)
        before_a, before_v, current_a = current_a, now_v, float(np.clip(next_a, -most_a, most_a))
    # Its own board keeps it from overcharging, and cuts it off when empty.
    current_a, states = under_ceiling(pack, current_a, step_s)
    if current_a < 0 and is_empty(pack, states):
        return pack.step(0.0, step_s)
    return pack.advance(states, current_a, step_s)


def run_parallel(
    packs: Sequence[SimulatedPack], cycle: str, *, step_s: int = 1, seed: int = 0
) -> Iterator[list[Reading]]:
    first, *others = packs
    readings = run_cycle(first, cycle, step_s=step_s, seed=seed)
    yield [next(readings), *(pack.step(0.0, 0.0) for pack in others)]
    for reading in readings:
        current_a = reading.truth.current_a if reading.truth else reading.current_a
        bus_v = float(first.states.voltage_v.sum()) + current_a * _cable_ohm(first, 0)
        yield [
            reading,
            *(_follow(pack, place, bus_v, current_a, step_s) for place, pack in enumerate(others, 1)),
        ]
