"""From the history of the load to what is expected of it, and how surely."""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.prediction.load.chain import learn_chain
from bms_service.prediction.load.history import MEAN, PEAK, VOLTAGE, Tier
from bms_service.prediction.load.pattern import Pattern
from bms_service.prediction.load.rhythm import (
    DAY_S,
    UNUSUAL_RATIO,
    UNUSUAL_SOC,
    find_period,
    has_precedent,
    unusual_s,
    usual_days,
)
from bms_service.prediction.load.spell import batch_means, since_change_s
from bms_service.prediction.load.today import expect_today

_BATCHES = 6
_SMALL_SAMPLE = 1.3  # Student's t over the normal quantile, for that many batches
_LEAST_DOUBT, _MOST_DOUBT = 0.01, 0.7
_UNSEEN_HOURS_DOUBT = 0.4
_DAY_TO_DAY_DOUBT = 0.2

_HOURS_OF_A_SLOW_LOAD = 8.0
_HOURS_LEFT_TO_HEED_THE_DAY = 1.5
_MEMORY_IN_TIMES_LEFT, _SHORTEST_MEMORY_S = 20.0, 4 * 3600.0
_LATELY_S = 180.0
_STEADY = 0.05
_NEAR_PEAK = 0.8

_POWER_PRIOR = 0.6  # inverters and motors hold their power; test benches often hold their current


def learn_load(tiers: list[Tier], spell_s: float, left_soc: float, sample_s: float) -> Pattern:
    """`left_soc` is about what the pack can still give, and `sample_s` the usual time between samples."""
    pattern = _choose(tiers, min(spell_s, unusual_s(tiers[-1]) or math.inf), left_soc, sample_s)
    return pattern._replace(peak_s=_peak_s(tiers[0]))


def _peak_s(finest: Tier) -> float:
    """The mean length of the runs near the heaviest current."""
    currents = np.nan_to_num(finest.steps[:, MEAN])
    is_peak = currents <= _NEAR_PEAK * currents.min()
    runs = np.count_nonzero(is_peak[1:] & ~is_peak[:-1]) + is_peak[0]
    return float(finest.step_s * is_peak.sum() / max(runs, 1))


def _choose(tiers: list[Tier], spell_s: float, left_soc: float, sample_s: float) -> Pattern:
    record = _record(tiers, spell_s, sample_s)
    hours_left = left_soc / _discharge(record.steps[:, MEAN])
    memory_s = min(spell_s, max(_MEMORY_IN_TIMES_LEFT * hours_left * 3600, _SHORTEST_MEMORY_S))
    if memory_s < spell_s:
        record = _record(tiers, memory_s, sample_s)
    found = find_period(record)
    if not found and (since_s := since_change_s(record)) < record.span_s:
        record = _record(tiers, since_s, sample_s)
        found = find_period(record)
    lately = _discharge(_record(tiers, _LATELY_S, sample_s).steps[:, MEAN])
    if max(hours_left, left_soc / lately) > _HOURS_LEFT_TO_HEED_THE_DAY and (
        days := _days_like(record, tiers[-1])
    ):
        return _daily(days, left_soc)
    # Two kettles are alike at some lag, so a slow battery's load must come round more often to count.
    if found and (hours_left < _HOURS_OF_A_SLOW_LOAD or found[1] >= 3 * found[0]):
        return _periodic(record, *found, hours_left)
    return _irregular(record, _record(tiers[:1], record.span_s, sample_s), hours_left)


def _record(tiers: list[Tier], span_s: float, sample_s: float) -> Tier:
    """The latest steps that were seen, as fine as they are kept but no finer than they were sampled."""
    tiers = [each for each in tiers if not np.isnan(each.steps[:, MEAN]).all()] or tiers
    longest = max(tiers, key=lambda each: each.span_s)
    while True:
        tier = next((each for each in tiers if each.span_s + each.step_s >= span_s), longest).latest(span_s)
        is_seen = ~np.isnan(tier.steps[:, MEAN])
        if is_seen.any() or span_s >= longest.span_s:
            break
        span_s *= 2
    steps = tier.steps if is_seen.all() else tier.steps[is_seen]
    pooled = min(round(sample_s / tier.step_s), len(steps))
    if pooled < 2:
        return tier._replace(steps=steps)
    groups = steps[len(steps) % pooled :].reshape(-1, pooled, 3)
    steps = groups.mean(axis=1)
    steps[:, PEAK] = groups[..., PEAK].min(axis=1)
    return Tier(steps, pooled * tier.step_s, tier.age_s)


def _discharge(currents: Floats) -> float:
    """The mean C-rate out of the battery, with no credit for what goes in."""
    return max(-float(np.minimum(currents, 0.0).mean()), 1e-6)


def _days_like(record: Tier, coarsest: Tier) -> Tier | None:
    """The last days, if the battery lasts a good part of one and is being used as it was in them."""
    if (days := usual_days(coarsest)) is None:
        return None
    usual, present = _discharge(days.steps[:, MEAN]), _discharge(record.steps[:, MEAN])
    if usual < 1 / _HOURS_OF_A_SLOW_LOAD and has_precedent(days, record.span_s, present):
        return days
    is_unusual = present > UNUSUAL_RATIO * usual and present * record.span_s / 3600 > UNUSUAL_SOC
    is_slow = max(usual, present / UNUSUAL_RATIO) < 1 / _HOURS_OF_A_SLOW_LOAD
    return days if is_slow and not is_unusual else None


def _error_of_mean(currents: Floats, batches: int = _BATCHES) -> float:
    """As a share of the discharge. Batches allow for a load that is correlated from step to step."""
    means = batch_means(currents, batches)
    if len(means) < 2:
        return _MOST_DOUBT
    return _SMALL_SAMPLE * float(means.std(ddof=1)) / math.sqrt(len(means)) / _discharge(currents)


def _doubt_of_unseen(record: Tier, hours_left: float) -> float:
    """Minutes of a changeable load say little of the hours to come, and a night says little of the day."""
    currents = record.steps[:, MEAN]
    unseen = max(1 - record.span_s / min(3600 * hours_left, DAY_S), 0.0) * min((hours_left / 12) ** 2, 1.0)
    changeable = min(2 * float(currents.std()) / _discharge(currents) + 0.1, 1.0)
    return _UNSEEN_HOURS_DOUBT * unseen * changeable


def _pattern(record: Tier, mean: float, doubt: float, holds_power: float, period: int | None) -> Pattern:
    chain = learn_chain(np.ascontiguousarray(record.steps[:, MEAN]), record.step_s)
    doubt = min(math.hypot(doubt, _LEAST_DOUBT), _MOST_DOUBT)
    return Pattern(record, mean, doubt, holds_power, period, chain)


def _periodic(record: Tier, period: int, repeating: int, hours_left: float) -> Pattern:
    steps = record.steps[-repeating:]
    cycles = record._replace(steps=steps[repeating % period :])
    currents = cycles.steps[:, MEAN]
    count = repeating // period
    # A stretch that has come round only once may be a part of a longer cycle.
    doubt = _error_of_mean(currents, count) if count > 2 else _error_of_mean(currents) / (2 * count)
    doubt = math.hypot(doubt, _doubt_of_unseen(cycles, hours_left))
    lag = period * max(repeating // period // 2, 1)
    return _pattern(cycles, float(currents.mean()), doubt, _chance_of_power(steps, lag), period)


def _daily(days: Tier, left_soc: float) -> Pattern:
    day = round(DAY_S / days.step_s)
    currents, count = days.steps[:, MEAN], len(days.steps) // day
    means = batch_means(currents, count) / _discharge(currents)
    # The usual difference between days counts as two days' evidence.
    day_var = (2 * _DAY_TO_DAY_DOUBT**2 + count * float(means.var())) / (count + 1)
    days_left = max(left_soc / _discharge(currents) / 24, 1.0)
    doubt = math.sqrt(day_var * (1 / count + 1 / (days_left * count**0.5)))
    pattern = _pattern(days, float(currents.mean()), doubt, _POWER_PRIOR, day)
    return pattern._replace(today=expect_today(currents.reshape(count, day), left_soc))


def _irregular(record: Tier, finest: Tier, hours_left: float) -> Pattern:
    currents = record.steps[:, MEAN]
    error = _error_of_mean(currents)
    doubt = math.hypot(error, _doubt_of_unseen(record, hours_left))
    holds_power = _chance_of_power(record.steps, len(currents) // 2)
    if finest.step_s < record.step_s and len(finest.steps) and error < _STEADY:
        pattern = _pattern(finest, float(currents.mean()), doubt, holds_power, None)
        if pattern.chain is not None and len(pattern.chain.levels) > 1:
            return pattern._replace(mean=pattern.mean * _voltage_shift(record, finest, holds_power))
    return _pattern(record, float(currents.mean()), doubt, holds_power, None)


def _voltage_shift(record: Tier, latest: Tier, holds_power: float) -> float:
    """How much more current the same load draws at the latest voltage than over the whole record."""
    return float((record.steps[:, VOLTAGE].mean() / latest.steps[:, VOLTAGE].mean()) ** holds_power)


def _chance_of_power(steps: Floats, lag: int) -> float:
    """Whether the current or the power stayed the same, between like stretches `lag` steps apart."""
    if min(lag, len(steps) - lag) < _BATCHES:
        return _POWER_PRIOR
    drawn = np.maximum(-steps[:, MEAN], 0.0)
    misfits = []
    for held in (drawn, drawn * steps[:, VOLTAGE]):
        before, after = batch_means(held[:-lag], _BATCHES), batch_means(held[lag:], _BATCHES)
        scale = max(float(after.mean()), 1e-9)
        misfits.append(float((((after - before) / scale) ** 2).mean()) + 0.003**2)
    odds = _POWER_PRIOR / (1 - _POWER_PRIOR) * (misfits[0] / misfits[1]) ** (_BATCHES / 2)
    return float(odds / (1 + odds))
