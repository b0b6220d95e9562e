"""The cell's equivalent circuit: from current to the tables that give terminal voltage."""

import math

from bms_service.cells.curves import Floats
from bms_service.filters.compiled import Record, inlined, kernel, unsigned

NET_CURRENT_TIME_S = 120.0
_QUIET_SPAN_SOC = 0.002
NEAR_ZERO_C = 0.0007
_ZEROED_AFTER_S, _FEWEST_ZEROS = 30.0, 3
_UNSEEN_C = 0.4
_LONGEST_QUIET_S = 86_400.0
_LONGEST_ZERO_S = 7 * 86_400.0


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def find_piece(model: Record, soc: float) -> int:
    """The piece that holds `soc`; the outer pieces run on for ever."""
    low, high = 0, model.knots - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if model.soc[unsigned(middle)] <= soc:
            low = middle
        else:
            high = middle
    return low


@inlined
def share_of_piece(model: Record, piece: int, soc: float) -> float:
    start, end = model.soc[unsigned(piece)], model.soc[unsigned(piece + 1)]
    share: float = (soc - start) / (end - start)
    return share


@inlined
def between(table: Floats, piece: int, share: float) -> float:
    start, end = table[unsigned(piece)], table[unsigned(piece + 1)]
    value: float = start + share * (end - start)
    return value


@kernel
def blend_currents(model: Record, current_a: float, shares: Floats) -> None:
    """Each resistance curve's share at this current: a Gaussian about its own, a sigmoid for the highest."""
    sets = model.current_sets
    has_own_sets = False
    for j in range(sets):
        has_own_sets |= (model.set_current_a[j] > 0) == (current_a > 0)
    highest_a = 0.0
    for j in range(sets):
        takes_part = (model.set_current_a[j] > 0) == (current_a > 0) or not has_own_sets
        shares[j] = 1.0 if takes_part else 0.0
        highest_a = max(highest_a, shares[j] * abs(model.set_current_a[j]))
    total = 0.0
    for j in range(sets):
        if shares[j] > 0:
            distance = clip(
                (abs(current_a) - abs(model.set_current_a[j])) / model.set_spread_a[j], -30.0, 30.0
            )
            if abs(model.set_current_a[j]) == highest_a:
                shares[j] = 1 / (1 + math.exp(-2 * (distance + 1)))
            else:
                shares[j] = math.exp(-0.5 * distance**2)
            total += shares[j]
    for j in range(sets):
        shares[j] /= total


@inlined
def saturating_ohm(model: Record, branch: int) -> float:
    """The saturating term as a resistance, at a current typical of use that nobody saw."""
    current_a = _UNSEEN_C * model.capacity_as / 3600
    ohm: float = model.saturating_v[branch] * math.asinh(current_a / model.saturation_a) / current_a
    return ohm


@kernel
def advance_drive(drive: Record, model: Record, step_s: float, current_a: float) -> None:
    saturated = math.asinh(current_a / model.saturation_a)
    for k in range(model.branches):
        decay = math.exp(-step_s / model.time_constant_s[k])
        drive.saturated[k] = flushed(saturated + decay * (drive.saturated[k] - saturated))
        drive.branch_a[k] = flushed(current_a + decay * (drive.branch_a[k] - current_a))
        drive.branch_memory[k] = flushed(decay * drive.branch_memory[k])
    drive.net_a = flushed(current_a + math.exp(-step_s / NET_CURRENT_TIME_S) * (drive.net_a - current_a))
    moved = abs(current_a) * step_s / model.capacity_as
    drive.quiet_s = min(drive.quiet_s * math.exp(-moved / _QUIET_SPAN_SOC) + step_s, _LONGEST_QUIET_S)
    drive.zero_s = min(drive.zero_s + step_s, _LONGEST_ZERO_S) if current_a == 0 else 0.0
    if drive.zeroed < 1:  # any load may pass through zero, so it must stay there, or be found there
        share = min(step_s / _ZEROED_AFTER_S, 1 / _FEWEST_ZEROS) if step_s > 0 else 1.0
        is_near = abs(current_a) * 3600 < NEAR_ZERO_C * model.capacity_as
        drive.zeroed = drive.zeroed + share if is_near else 0.0
    drive.current_step_a = current_a - drive.current_a
    drive.current_a = current_a


@inlined
def flushed(value: float) -> float:
    """What decays for ever would end among the subnormal numbers, which are slow."""
    return value if abs(value) > 1e-30 else 0.0


@kernel
def lay_out_terminal(terminal: Record, model: Record, drive: Record) -> None:
    blend_currents(model, drive.current_a, terminal.set_share)
    for knot in range(model.knots):
        terminal.series_ohm[knot] = terminal.polarisation_v[knot] = terminal.history_ohm[knot] = 0.0
    for j in range(model.current_sets):
        share = terminal.set_share[j]
        for knot in range(model.knots):
            terminal.series_ohm[knot] += share * model.series_ohm[j, knot]
    terminal.lag_soc = terminal.history_lag_s = 0.0
    for k in range(model.branches):
        branch_a, memory = drive.branch_a[k], drive.branch_memory[k]
        terminal.lag_soc += model.lag_s[k] * branch_a / model.capacity_as
        terminal.history_lag_s += model.lag_s[k] * memory
        saturated_v = drive.saturated[k] * model.saturating_v[k]
        extra_ohm = saturating_ohm(model, k) if memory > 0 else 0.0
        for knot in range(model.knots):
            terminal.polarisation_v[knot] += branch_a * model.branch_ohm[k, knot] + saturated_v
            terminal.history_ohm[knot] += memory * (model.branch_ohm[k, knot] + extra_ohm)
