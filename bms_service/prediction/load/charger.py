"""Tells a charger from the sun: it comes on at once, and holds its current until its next step."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bms_service.cells.curves import Floats
from bms_service.prediction.load.supply import LEAST_CHARGE_C, Supply

_BLOCK_MINUTES = 5
_RAMP_BLOCKS, _SURE_BLOCKS, _DIP_BLOCKS = 1, 6, 12
_FLAT, _STEP, _JUMP = 0.02, 0.2, 1.6
_STRONGEST_DAWN_C = 0.06
_STEADY_DOUBT, _NEW_DOUBT, _MOST_DOUBT = 0.05, 0.3, 2.0


def supply_of_charger(rate_c: float, past_c: Floats, sample_s: float) -> Supply | None:
    """`past_c` runs backwards by minutes. None if it is unlike a charger's."""
    length = max(_BLOCK_MINUTES, round(sample_s / 60))
    blocks = past_c[: len(past_c) // length * length].reshape(-1, length)
    levels = _without_dips(np.append(rate_c, np.sort(blocks)[:, 3 * length // 4]))
    if not _is_switched(levels):
        return _before_taper(levels)
    count = _held_blocks(levels)
    stage = np.append(rate_c, blocks[: count - 1])
    stage = stage[: np.flatnonzero(stage > levels[0] / 2)[-1] + 1]
    mean_c = max(float(stage.mean()), LEAST_CHARGE_C)
    ripple, steps = float(stage.std()) / mean_c, float(np.log(levels[levels > LEAST_CHARGE_C]).std())
    doubt = math.hypot(_STEADY_DOUBT, _NEW_DOUBT / count**0.5, ripple / 2, steps / 2)
    return Supply.steady(mean_c, min(doubt, _MOST_DOUBT))


def _before_taper(levels: Floats) -> Supply | None:
    """A charger that has since held its voltage still has its whole current to offer."""
    rising = int(np.logical_and.accumulate(np.diff(levels) > -_FLAT * abs(levels[:-1])).sum())
    highest_c = float(levels[: rising + 1].max())
    bulk = levels[np.argmax(levels >= (1 - _FLAT) * highest_c) :]
    is_held = len(bulk) >= _SURE_BLOCKS // 2 and _is_flat(bulk[: _SURE_BLOCKS // 2])
    is_taper = highest_c > (1 + _STEP) * levels[0] and is_held and _is_switched(bulk)
    return Supply.steady(highest_c, _NEW_DOUBT) if is_taper else None


def _without_dips(levels: Floats) -> Floats:
    """A load or a cloud takes from the supply for a while."""
    highest = sliding_window_view(np.pad(levels, _DIP_BLOCKS), _DIP_BLOCKS + 1).max(axis=1)
    return np.asarray(np.minimum(highest[:-_DIP_BLOCKS], highest[_DIP_BLOCKS:]))


def _held_blocks(levels: Floats) -> int:
    return int(np.logical_and.accumulate(abs(levels - levels[0]) <= _STEP * abs(levels[0])).sum())


def _is_switched(levels: Floats) -> bool:
    """Whether the latest level was reached by jumps, and held between them."""
    count = _held_blocks(levels)
    before = levels[count + _RAMP_BLOCKS :]
    if not len(before):
        return True
    is_sure = count >= _SURE_BLOCKS and _is_flat(levels[:count])
    if is_sure and levels[0] > _JUMP * before[0]:
        return True
    if before[0] < LEAST_CHARGE_C:
        return bool(levels[0] > _STRONGEST_DAWN_C and before[: 3 * _DIP_BLOCKS].max() < LEAST_CHARGE_C)
    stage = before[: _held_blocks(before)]
    return len(stage) >= _SURE_BLOCKS // 2 and _is_flat(stage) and _is_switched(before)


def _is_flat(levels: Floats) -> bool:
    return bool(np.median(abs(levels / np.median(levels) - 1)) < _FLAT)
