"""Finds the current sensor's offset from what the count gains between one full charge and the next."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bms_service.lab.fit.chemistry import Chemistry
from bms_service.lab.fit.runs import Run, full_rows

_SHORTEST_CYCLE_S = 8 * 3600
_LARGEST_OFFSET_C = 0.02


def _cycles(run: Run, chemistry: Chemistry, capacity_ah: float) -> list[tuple[slice, float]]:
    """The rows between two full charges, and the offset that would bring their count back to full."""
    kept_as = np.where(run.current_a > 0, chemistry.charge_efficiency, 1) * run.current_a * run.step_s
    cycles = []
    for start, end in pairwise(full_rows(run, chemistry, capacity_ah)):
        rows, span_s = slice(start + 1, end + 1), run.time_s[end] - run.time_s[start]
        offset_a = float(kept_as[rows].sum() / span_s)
        if span_s > _SHORTEST_CYCLE_S and abs(offset_a) < _LARGEST_OFFSET_C * capacity_ah:
            cycles.append((rows, offset_a))
    return cycles


def without_offset(runs: list[Run], chemistry: Chemistry, capacity_ah: float) -> list[Run]:
    """Of one log. Each cycle loses its own surplus, and the rows outside any cycle the usual one."""
    cycles = [_cycles(run, chemistry, capacity_ah) for run in runs]
    offsets_a = [offset_a for own in cycles for _, offset_a in own]
    if not offsets_a:
        return runs
    usual_a, mended = float(np.median(offsets_a)), []
    for run, own in zip(runs, cycles, strict=True):
        removed_a = np.full(len(run.time_s), usual_a)
        for rows, offset_a in own:
            removed_a[rows] = offset_a
        mended.append(replace(run, current_a=run.current_a - removed_a, removed_offset_a=usual_a))
    return mended
