"""Keeps a mixture small, by Runnalls' cost (IEEE Trans. Aerospace and Electronic Systems 43, 2007)."""

import math

from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled, overwrite
from bms_service.filters.normal import exp_of_small
from bms_service.filters.state import JUDGED_STATES, STATES


@kernel
def merge(component: Record, other: Record) -> None:
    """Merge `other` into `component`, keeping weight, mean and covariance."""
    weight = component.weight + other.weight
    theirs = other.weight / weight
    ours = 1 - theirs
    for i in range(STATES):
        for j in range(STATES):
            apart = (other.mean[i] - component.mean[i]) * (other.mean[j] - component.mean[j])
            component.covariance[i, j] = ours * component.covariance[i, j] + theirs * (
                other.covariance[i, j] + ours * apart
            )
    for i in range(STATES):
        component.mean[i] += theirs * (other.mean[i] - component.mean[i])
    component.weight = weight


@kernel
def merged_log_determinant(first: Record, second: Record, work: Record) -> float:
    """Over the judged entries, by an LDL' factorisation. A component merged with itself gives its own."""
    theirs = second.weight / (first.weight + second.weight)
    ours = 1 - theirs
    factor = work.factor
    for i in range(JUDGED_STATES):
        for j in range(i + 1):
            apart = (second.mean[i] - first.mean[i]) * (second.mean[j] - first.mean[j])
            factor[i, j] = ours * first.covariance[i, j] + theirs * (second.covariance[i, j] + ours * apart)
    determinant = 1.0
    for k in range(JUDGED_STATES):
        pivot = max(factor[k, k], 1e-30)
        determinant *= pivot
        for i in range(k + 1, JUDGED_STATES):
            ratio = factor[i, k] / pivot
            for j in range(k + 1, i + 1):
                factor[i, j] -= ratio * factor[j, k]
    return math.log(determinant)


@inlined
def _price(components: Records, i: int, j: int, work: Record) -> None:
    first, second = components[i], components[j]
    merged = (first.weight + second.weight) * merged_log_determinant(first, second, work)
    apart = first.weight * work.log_determinant[i] + second.weight * work.log_determinant[j]
    work.cost[i, j] = work.cost[j, i] = 0.5 * (merged - apart)


@inlined
def normalise(components: Records, count: int, work: Record, least_weight: float) -> int:
    """Weigh each component by its `work.misfit`, and drop those that no longer count."""
    least_misfit, heaviest = math.inf, 0.0
    for i in range(count):
        least_misfit = min(least_misfit, work.misfit[i])
    for i in range(count):
        if work.misfit[i] > least_misfit:
            components[i].weight *= exp_of_small(0.5 * (least_misfit - work.misfit[i]))
        heaviest = max(heaviest, components[i].weight)
    kept, total = 0, 0.0
    for i in range(count):
        weight = components[i].weight
        if weight > least_weight * heaviest:
            if kept != i:
                overwrite(components[kept], components[i])
            total += weight
            kept += 1
    for i in range(kept):
        components[i].weight /= total
    return kept


@kernel
def reduce(components: Records, count: int, most: int, work: Record) -> int:
    """Merge the cheapest pair while there are too many, or while it costs next to nothing."""
    keep_loops_rolled()
    for i in range(count):
        work.log_determinant[i] = merged_log_determinant(components[i], components[i], work)
        for j in range(i):
            _price(components, i, j, work)
    while count > 1:
        keep, drop, least_cost = 0, 1, math.inf
        for i in range(count):
            for j in range(i):
                if work.cost[i, j] < least_cost:
                    keep, drop, least_cost = j, i, work.cost[i, j]
        if count <= most and least_cost >= work.tuning.merge_cost:
            break
        merge(components[keep], components[drop])
        count -= 1
        overwrite(components[drop], components[count])
        work.log_determinant[drop] = work.log_determinant[count]
        for i in range(count):
            work.cost[i, drop] = work.cost[drop, i] = work.cost[i, count]
        work.log_determinant[keep] = merged_log_determinant(components[keep], components[keep], work)
        for i in range(count):
            if i != keep:
                _price(components, i, keep, work)
    return count
