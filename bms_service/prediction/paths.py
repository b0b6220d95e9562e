"""Runs the model down each path of the load until a cell reaches its floor or the reserve."""

import math
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.schema import MAX_BRANCHES
from bms_service.filters.circuit import between, clip, find_piece, share_of_piece
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled
from bms_service.prediction.chance import below, next_state, uniform
from bms_service.prediction.limits import DISCHARGE, series_ohm, walk_to_piece
from bms_service.prediction.load.levels import Labels

_KNEE_SOC, _MOST_COLLAPSE_UNIT_V = 0.1, 0.1

PATH = np.dtype(
    [
        ("seed", "u8"),
        ("extra_a", "f8"),  # how far this path's mean load is from the expected one
        ("early_a", "f8"),  # a further difference, which fades
        ("first_stride", "i8"),  # of those that it follows in order
        ("holds_power", "i8"),
        ("end_s", "f8"),  # infinite if no cell ends within the horizon
        ("ended_by", "i8"),
    ],
    align=True,
)

COURSE = np.dtype(
    [
        ("stride_s", "f8"),
        ("most_strides", "i8"),
        ("first_kind", "i8"),
        ("followed_strides", "i8"),
        ("fade", "f8"),
        ("compare_until_s", "f8"),  # of a later end, the weakest cell's alone is sought
        ("reserve_soc", "f8"),  # of the rated capacity
        ("start_a", "f8", MAX_BRANCHES),
        ("gain", "f8", MAX_BRANCHES),
        ("branch_a", "f8", MAX_BRANCHES),
        ("worst_a", "f8", MAX_BRANCHES),
    ],
    align=True,
)
"""What the paths share, and their scratch space."""


@inlined
def _collapse_v(position: float, discharge_c: float, error_v: float) -> float:
    """A fit sees the last seconds of a heavy discharge too briefly to follow the voltage's collapse."""
    depth = clip(1 - position / _KNEE_SOC, 0.0, 1.0)
    return depth * clip(discharge_c, 0.0, 1.0) * min(error_v, _MOST_COLLAPSE_UNIT_V)


@inlined
def _terminal_v(
    draw: Record, model: Record, limits: Record, piece: int, soc: float, current_a: float, branch_a: Floats
) -> tuple[float, int]:
    position = soc + draw.surplus + draw.shift
    for k in range(model.branches):
        position += model.lag_s[k] * branch_a[k] / model.capacity_as
    piece = walk_to_piece(model, piece, position)
    share = share_of_piece(model, piece, position)
    inside = clip(share, 0.0, 1.0)
    error_v = between(model.voltage_sd_v, piece, inside)
    voltage_v = (
        between(model.ocv_v, piece, share)
        + draw.hysteresis * between(model.hysteresis_v, piece, inside)
        + draw.error * error_v
        - draw.collapse * _collapse_v(position, -current_a * 3600 / model.capacity_as, error_v)
        + draw.ohmic * current_a * series_ohm(limits, model, piece, inside, current_a)
    )
    saturating_v = 0.0
    for k in range(model.branches):
        voltage_v += draw.polarisation * branch_a[k] * between(model.branch_ohm[k], piece, inside)
        saturating_v += model.saturating_v[k]
    if saturating_v > 0:  # so flat in the current that it may be taken as settled
        voltage_v += draw.polarisation * saturating_v * math.asinh(current_a / model.saturation_a)
    return voltage_v, piece


@inlined
def _pick(by_kind: Labels, kind_starts: Labels, kind: int, state: Any) -> int:
    start, end = 0, len(by_kind)
    if kind >= 0 and kind_starts[kind + 1] > kind_starts[kind]:
        start, end = kind_starts[kind], kind_starts[kind + 1]
    index: int = by_kind[start + below(state, end - start)]
    return index


@inlined
def _end_s(
    path: Record,
    draw: Record,
    course: Record,
    table: Records,
    by_kind: Labels,
    kind_starts: Labels,
    model: Record,
    limits: Record,
) -> float:
    """When this cell ends on this path; infinite if not before the cells already tried."""
    floor_v, stride_s = limits.voltage_v[DISCHARGE], course.stride_s
    # With no reserve the voltage alone decides, since a cell may give a little more than its rating.
    last_soc = course.reserve_soc * draw.charge_gain if course.reserve_soc > 0 else min(model.soc[0], 0.0)
    last_soc -= draw.surplus
    soc, state, kind = draw.soc, path.seed, course.first_kind
    if soc <= last_soc:
        return 0.0
    piece, branch_a = find_piece(model, soc), course.branch_a
    for k in range(model.branches):
        branch_a[k] = course.start_a[k]
    needs_voltage = path.holds_power or model.counts_energy
    early_a = path.early_a
    for index in range(int(min(course.most_strides, path.end_s / stride_s + 2))):
        state = next_state(state)
        is_followed = index < course.followed_strides
        stride = table[path.first_stride + index if is_followed else _pick(by_kind, kind_starts, kind, state)]
        kind = stride.next_kind
        current_a = stride.mean_a + path.extra_a + early_a - draw.offset_a
        early_a *= course.fade
        moved, worst_scale = draw.charge_gain * stride_s / model.capacity_as, 1.0
        if needs_voltage:
            voltage_v, piece = _terminal_v(draw, model, limits, piece, soc, current_a, branch_a)
            voltage_v = max(voltage_v, floor_v)
            moved *= voltage_v / model.nominal_voltage_v if model.counts_energy else 1.0
            if path.holds_power:
                current_a *= stride.voltage_v / (voltage_v + draw.others_above_v)
                worst_scale = stride.worst_voltage_v / (floor_v + draw.others_above_v)
        moved *= current_a * (model.charge_efficiency if current_a > 0 else 1.0)
        for k in range(model.branches):
            branch_a[k] += course.gain[k] * (current_a - branch_a[k])
            course.worst_a[k] = branch_a[k] + worst_scale * stride.worst_branch_a[k]
        if stride.worst_a < 0:
            worst_soc, worst_a = soc + stride.worst_share * moved, worst_scale * stride.worst_a
            voltage_v, piece = _terminal_v(draw, model, limits, piece, worst_soc, worst_a, course.worst_a)
            if voltage_v <= floor_v and worst_soc > last_soc:
                # A steady load met the floor since the last stride, and a peak comes a little early or late.
                blur = 1.5 * uniform(next_state(state)) - 1
                return float(max(index + stride.worst_share + blur, 0.0) * stride_s)
        if soc + moved <= last_soc:
            return float((index + (last_soc - soc) / moved) * stride_s)
        soc = min(soc + moved, 1.0)
    return math.inf


@kernel
def run_paths(
    paths: Records,
    draws: Records,
    courses: Records,
    table: Records,
    by_kind: Labels,
    kind_starts: Labels,
    models: Records,
    limits: Records,
) -> None:
    """Fill in each path's end. `draws` has a row for each cell that may end first."""
    keep_loops_rolled()
    model, course = models[0], courses[0]
    for k in range(model.branches):
        course.gain[k] = 1 - math.exp(-course.stride_s / model.time_constant_s[k])
    for index in range(len(paths)):
        path = paths[index]
        path.end_s = math.inf
        for cell in range(len(draws)):
            end_s = _end_s(path, draws[cell, index], course, table, by_kind, kind_starts, model, limits[0])
            if end_s < path.end_s:
                path.end_s, path.ended_by = end_s, cell
            if path.end_s > course.compare_until_s:
                break
