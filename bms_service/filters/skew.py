"""Some sources read the voltage a sample or more before or after the current. Every step then misleads."""

import math

from bms_service.cells.curves import Floats
from bms_service.filters.circuit import clip
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.priors import forget
from bms_service.filters.state import OHMIC, POLARISATION

_LEAST_STEP_C = 0.02
_MEMORY_C, _MOST_FOR_A_STEP = 4.0, 0.05  # the first is a sum of steps
_FROM_SHARE, _TO_SHARE = 0.12, 0.3  # of the steps, those that the voltage missed
_RECENT_SAMPLES = 10
_QUICK_DROP_RATIO = 1.5  # over that across the series resistance alone
_FAR_MORE = 2.0


@inlined
def _count_step(drive: Record, model: Record, step_v: float) -> None:
    step_a = drive.current_step_a
    size_c = abs(step_a) * 3600 / model.capacity_as
    drive.unrest = max(drive.unrest * (1 - 1 / _RECENT_SAMPLES), 1e-9)
    if size_c > _LEAST_STEP_C:
        drive.step_var += (step_a**2 - drive.step_var) / _RECENT_SAMPLES
        drive.unrest = 1.0
    may_be_taper = step_a < 0 < drive.current_a
    if size_c > _LEAST_STEP_C and abs(step_v) > 0 and not may_be_taper:
        came_early = drive.last_step_v / step_v > _FAR_MORE and drive.last_step_a / step_a < 1 / _FAR_MORE
        is_missed = 1.0 * (step_a * step_v < 0 or came_early)
        drive.missed_share += (is_missed - drive.missed_share) * min(size_c / _MEMORY_C, _MOST_FOR_A_STEP)
    drive.last_step_a, drive.last_step_v = step_a, step_v


@kernel
def weigh_skew(work: Record, model: Record, step_s: float, voltages_v: Floats) -> None:
    """Sets `skew_v`: the error that this may put in each voltage. It is 0 while they keep in step."""
    drive, total_v = work.drive, 0.0
    for index in range(len(voltages_v)):
        total_v += voltages_v[index]
    if step_s > 0:
        _count_step(drive, model, total_v - drive.total_v)
    else:
        drive.unrest = 1.0
    drive.total_v = total_v
    skew = clip((drive.missed_share - _FROM_SHARE) / (_TO_SHARE - _FROM_SHARE), 0.0, 1.0)
    ohm = _QUICK_DROP_RATIO * work.terminal.series_ohm[model.knots // 2]
    work.terminal.skew_v = skew * ohm * math.sqrt(max(drive.current_step_a**2, drive.unrest * drive.step_var))


@inlined
def hold_resistance(mixture: Records, count: int, work: Record) -> None:
    """A voltage that misses the steps would pass for a cell with no resistance, and so with endless power."""
    if work.drive.missed_share > _TO_SHARE:
        for index in range(count):
            for entry in (OHMIC, POLARISATION):
                if mixture[index].mean[entry] < 1:
                    forget(mixture[index], entry, 1.0, 0.0)
