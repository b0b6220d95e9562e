"""Which part of the history speaks for the load to come: the present spell of use."""

import math
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import inlined, kernel
from bms_service.prediction.load.history import MEAN, Tier

IDLE_C = 0.002  # a load that would take three weeks is lost in a sensor's offset

LONGEST_REST_S = 12 * 3600.0

SHORTEST_IDLE_S = 120.0
_SHORTEST_BREAK_S = 600.0
_BREAK_SHARE = 0.15  # of the time that a full battery would last
_LEAST_NET_SHARE = 0.1
RECHARGE_SOC = 0.05
_CHARGING_SOC = 0.01

_BATCHES = 24
_CHANGE_EXPLAINS = 0.85
_LEAST_CHANGE = 0.1
_SHORTEST_REGIME_S = 240.0


class Spell(NamedTuple):
    span_s: float
    """Back to the last long rest or recharge."""
    seen_s: float
    is_discharging: bool


@inlined
def _break_s(seen_s: float, drawn_soc: float, net_soc: float) -> float:
    lasts_s = seen_s / max(net_soc, _LEAST_NET_SHARE * drawn_soc)
    return min(max(_BREAK_SHARE * lasts_s, _SHORTEST_BREAK_S), LONGEST_REST_S)


@kernel
def _scan(durations_s: Floats, currents: Floats) -> tuple[float, float, bool]:
    """Newest first. A pause belongs to the spell unless it is long for this load, or is a recharge."""
    span_s = drawn_soc = net_soc = pause_s = pause_soc = longest_pause_s = idle_s = idle_soc = 0.0
    seen_s = pause_seen_s = latest_pause_s = 0.0
    for index in range(len(currents)):
        duration_s, current = durations_s[index], currents[index]
        if not current < -IDLE_C:
            pause_s += duration_s
            if not math.isnan(current):
                pause_seen_s, pause_soc = pause_seen_s + duration_s, pause_soc + current * duration_s / 3600
            if span_s == 0:
                idle_s, idle_soc = pause_seen_s, pause_soc
            continue
        if span_s > 0:
            if pause_s > _break_s(seen_s, drawn_soc, net_soc) or pause_soc > RECHARGE_SOC:
                break
            longest_pause_s = max(longest_pause_s, pause_s)
        else:
            latest_pause_s = pause_s
        span_s, seen_s = span_s + pause_s + duration_s, seen_s + pause_seen_s + duration_s
        drawn_soc -= current * duration_s / 3600
        net_soc -= current * duration_s / 3600 + pause_soc
        pause_s = pause_seen_s = pause_soc = 0.0
    if span_s > 0 and latest_pause_s > max(_break_s(seen_s, drawn_soc, net_soc), 1.5 * longest_pause_s):
        return 0.0, 0.0, idle_s <= SHORTEST_IDLE_S
    is_at_rest = idle_soc < max(_CHARGING_SOC, IDLE_C * idle_s / 3600)
    return span_s, seen_s, idle_s <= SHORTEST_IDLE_S or (is_at_rest and idle_s <= 1.5 * longest_pause_s)


def find_spell(tiers: list[Tier]) -> Spell:
    """The finest tier is left out: in it a sensor's noise looks like use."""
    durations_s, currents = [], []
    covered_s = 0.0
    for tier in tiers[1:]:
        known = max(round((covered_s - tier.age_s) / tier.step_s), 0)
        currents.append(tier.steps[::-1, MEAN][known:])
        durations_s.append(np.full(len(currents[-1]), tier.step_s))
        covered_s = max(covered_s, tier.age_s + tier.span_s)
    span_s, seen_s, is_discharging = _scan(np.concatenate(durations_s), np.concatenate(currents))
    return Spell(span_s + tiers[1].age_s, seen_s, is_discharging)


def batch_means(values: Floats, batches: int) -> Floats:
    """Of equal runs that end with the last value."""
    batches = min(batches, len(values))
    length = len(values) // batches
    return np.asarray(values[len(values) - batches * length :].reshape(batches, length).sum(axis=1) / length)


def since_change_s(tier: Tier) -> float:
    """The time since the load plainly became another one, or the tier's whole span."""
    currents = tier.steps[:, MEAN]
    if len(currents) < _BATCHES:
        return tier.span_s
    means = batch_means(currents, _BATCHES)
    after = np.arange(_BATCHES - 1, 0, -1)
    deviations = means - means.mean()
    explained = np.cumsum(deviations)[:-1] ** 2 * _BATCHES / (after * (_BATCHES - after))
    best = int(explained.argmax())
    jump = abs(means[: best + 1].mean() - means[best + 1 :].mean())
    if explained[best] <= _CHANGE_EXPLAINS * (deviations @ deviations) or jump < _LEAST_CHANGE * abs(
        means.mean()
    ):
        return tier.span_s
    # The change lies somewhere within a batch, and the first after it may be mixed.
    since_s = (after[best] - 0.5) * (len(currents) // _BATCHES) * tier.step_s
    return float(since_s) if since_s >= _SHORTEST_REGIME_S else tier.span_s
