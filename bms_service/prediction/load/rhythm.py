"""Loads that repeat: a test cycle, a route, a household's day. No chain of low order describes them."""

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.history import MEAN, Tier
from bms_service.prediction.load.spell import IDLE_C, LONGEST_REST_S, RECHARGE_SOC

DAY_S = 86_400.0
UNUSUAL_SOC, UNUSUAL_RATIO = 0.15, 2.0

_PRECEDENT_RATIO = 1.5
_LEAST_CORRELATION = 0.9
_LEAST_OVERLAP = 0.25  # of the period
_SHORTEST_OVERLAP_S, _SHORTEST_PERIOD_STEPS = 120.0, 8
_SHARES_SEARCHED = (1.0, 0.7, 0.5)
_MOST_CYCLES, _MOST_DAYS = 16, 7
_LEAST_DAILY_CORRELATION = 0.5


def _correlations(values: Floats) -> Floats:
    """Between the values and themselves at each lag, over the part that overlaps."""
    values = values - values.mean()
    spectrum = np.fft.rfft(values, 1 << (2 * len(values) - 1).bit_length())
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[: len(values)]
    squares = values**2
    return np.asarray(products / np.sqrt(squares.cumsum()[::-1] * squares[::-1].cumsum()[::-1] + 1e-30))


def find_period(tier: Tier) -> tuple[int, int] | None:
    """The period in steps, and how many of the latest steps keep to it."""
    for share in _SHARES_SEARCHED:
        currents = tier.steps[-round(share * len(tier.steps)) :, MEAN]
        longest = int(
            min(len(currents) / (1 + _LEAST_OVERLAP), len(currents) - _SHORTEST_OVERLAP_S / tier.step_s)
        )
        if longest <= _SHORTEST_PERIOD_STEPS:
            break
        correlations = _correlations(currents)[:longest]
        # A load that merely changes slowly is like itself at every short lag, and has no period.
        has_changed = np.minimum.accumulate(correlations) < 0
        scores = np.where(has_changed, correlations, 0.0)
        if scores.max() > _LEAST_CORRELATION:
            # A multiple of the period may fit better, by falling nearer to a whole number of steps.
            first = int((scores > max(scores.max() - 0.05, _LEAST_CORRELATION)).argmax())
            period = first + int(scores[first : first + first // 4 + 1].argmax())
            return period, _repeating_steps(tier.steps[:, MEAN], period)
    return None


def _repeating_steps(currents: Floats, period: int) -> int:
    cycles = min(len(currents) // period, _MOST_CYCLES)
    rows = currents[len(currents) - cycles * period :].reshape(cycles, period)[::-1]
    is_alike = ((rows[1:] - rows[:-1]) ** 2).mean(axis=1) < 0.6 * rows[0].var()
    alike = 1 + int(np.logical_and.accumulate(is_alike).sum())
    return min(len(currents), (alike + 1) * period - 1) if alike == cycles else alike * period


def usual_days(tier: Tier) -> Tier | None:
    """The last whole days, or None until a day's worth of use is known.

    Charging that comes at the same hours each day, as from solar panels, is part of the load. Other charging
    is left out, and so are long rests; another day stands in for those hours, or failing that the usual load.
    """
    day = round(DAY_S / tier.step_s)
    steps = tier.steps[-_MOST_DAYS * day :].copy()
    if len(steps) < day:
        return None
    is_daily = len(steps) >= 2 * day and _daily_correlation(steps[:, MEAN], day) > _LEAST_DAILY_CORRELATION
    if not is_daily:
        currents = np.nan_to_num(steps[:, MEAN])
        is_pause = currents > -IDLE_C
        run = np.cumsum(np.diff(is_pause, prepend=False))
        is_long = np.bincount(run) * tier.step_s > LONGEST_REST_S
        is_recharge = np.bincount(run, currents) * tier.step_s / 3600 > RECHARGE_SOC
        steps[is_pause & (is_long | is_recharge)[run]] = np.nan
    is_known = ~np.isnan(steps[:, MEAN])
    is_drawn_on = steps[:, MEAN] < (-IDLE_C if is_daily else np.inf)
    if is_known.sum() < 0.95 * day or not is_drawn_on.any():
        return None
    usual = steps[is_drawn_on].mean(axis=0)
    days = np.concatenate((np.full((-len(steps) % day, 3), np.nan), steps)).reshape(-1, day, 3)
    is_kept = ~np.isnan(days[..., MEAN])
    for _ in range(len(days) - 1):
        days = np.where(np.isnan(days), np.roll(days, 1, axis=0), days)
    days = days[is_kept.mean(axis=1) >= min(0.5, is_kept.mean(axis=1).max())]
    return tier._replace(steps=np.where(np.isnan(days), usual, days).reshape(-1, 3))


def unusual_s(tier: Tier) -> float | None:
    """For how long the load has been far above yesterday's, if that has taken a good share of the battery."""
    day = round(DAY_S / tier.step_s)
    if len(tier.steps) <= day:
        return None
    currents = np.nan_to_num(tier.steps[::-1, MEAN])
    yesterday = currents[day : 2 * day]
    usual = np.minimum(yesterday, np.minimum(currents, 0.0).mean())
    steps = int(np.logical_and.accumulate(currents[: len(usual)] < UNUSUAL_RATIO * usual).sum())
    return steps * tier.step_s if -currents[:steps].sum() * tier.step_s / 3600 > UNUSUAL_SOC else None


def has_precedent(days: Tier, span_s: float, discharge: float) -> bool:
    """Whether an earlier stretch as long as the present one drew nearly as much, as every evening may."""
    length = max(round(span_s / days.step_s), 1)
    drawn = np.cumsum(-np.minimum(days.steps[:-length, MEAN], 0.0))
    return (
        len(drawn) > length
        and discharge < _PRECEDENT_RATIO * (drawn[length:] - drawn[:-length]).max() / length
    )


def next_recharge_s(days: Tier) -> float:
    """When the usual day has next put back a good share of the battery; infinite if it never does."""
    day = round(DAY_S / days.step_s)
    socs = days.steps[:, MEAN].reshape(-1, day).mean(axis=0).cumsum() * days.step_s / 3600
    lowest = np.minimum.accumulate(socs)
    is_recharged = (socs - lowest > RECHARGE_SOC) & (lowest < -RECHARGE_SOC / 5)
    return float(is_recharged.argmax() * days.step_s) if is_recharged.any() else np.inf


def _daily_correlation(currents: Floats, day: int) -> float:
    """Of a moving hour's mean. Whole hours would make it swing with the minute at which they begin."""
    hours = np.convolve(np.nan_to_num(currents), np.ones(day // 24), "valid")
    return float(_correlations(hours)[day])
