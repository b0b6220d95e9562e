"""The limits that a pack is to be kept within, and its resistance at any current."""

import math
from typing import NamedTuple

import numpy as np

from bms_service.cells.model import CellModel
from bms_service.cells.schema import MAX_CURRENT_SETS
from bms_service.errors import InputError
from bms_service.filters.circuit import between, blend_currents
from bms_service.filters.compiled import Record, Records, inlined, kernel
from bms_service.filters.hints import keep_loops_rolled
from bms_service.pack_settings import PackSettings

DISCHARGE, CHARGE = 0, 1
_BLEND_POINTS = 64
_BLEND_REACH = 4.0  # spreads past the highest test current, where the blend has settled

LIMITS = np.dtype(
    [
        ("voltage_v", "f8", 2),  # the floor and the ceiling, by direction
        ("current_a", "f8", 2),
        ("reserve_soc", "f8"),
        ("horizon_s", "f8"),
        ("blend_step_a", "f8"),
        ("blend", "f8", (2, _BLEND_POINTS, MAX_CURRENT_SETS)),  # each resistance curve's share, by current
    ],
    align=True,
)


class Cap(NamedTuple):
    """A bound on the current in one direction that the cell's model does not know of."""

    current_a: float
    reason: str
    cell: int | None = None  # from 1


Caps = tuple[Cap, Cap]
"""By direction."""

NO_CAP = Cap(math.inf, "current")
NO_CAPS = (NO_CAP, NO_CAP)


def lay_out_limits(model: CellModel, settings: PackSettings) -> Records:
    """An array of one `LIMITS` record. What the settings leave open comes from the cell."""

    def chosen(own: float | None, of_cell: float) -> float:
        return of_cell if own is None else own

    floor_v = chosen(settings.min_cell_voltage_v, model.min_voltage_v)
    ceiling_v = chosen(settings.max_cell_voltage_v, model.max_voltage_v)
    if floor_v >= ceiling_v:
        raise InputError(
            f"min_cell_voltage_v ({floor_v:g}) must be under max_cell_voltage_v ({ceiling_v:g}); "
            "both are for one cell"
        )
    limits = np.zeros(1, LIMITS)
    limits["voltage_v"] = floor_v, ceiling_v
    limits["current_a"] = (
        chosen(settings.max_discharge_a, model.max_discharge_a),
        chosen(settings.max_charge_a, model.max_charge_a),
    )
    limits["reserve_soc"] = settings.reserve_soc_pct / 100
    limits["horizon_s"] = settings.power_horizon_s
    return limits


@kernel
def tabulate_blend(records: Records, models: Records) -> None:
    """Saves the exponentials of every evaluation. The test currents are the same at every temperature."""
    keep_loops_rolled()
    limits, model = records[0], models[0]
    reach_a = 0.0
    for j in range(model.current_sets):
        reach_a = max(reach_a, abs(model.set_current_a[j]) + _BLEND_REACH * model.set_spread_a[j])
    limits.blend_step_a = reach_a / (_BLEND_POINTS - 1)
    for point in range(_BLEND_POINTS):
        current_a = max(point, 1e-6) * limits.blend_step_a
        blend_currents(model, -current_a, limits.blend[DISCHARGE, point])
        blend_currents(model, current_a, limits.blend[CHARGE, point])


@inlined
def share_of_set(limits: Record, current_set: int, current_a: float) -> float:
    way = CHARGE if current_a > 0 else DISCHARGE
    place = min(abs(current_a) / limits.blend_step_a, _BLEND_POINTS - 1.000001)
    point = int(place)
    below, above = limits.blend[way, point, current_set], limits.blend[way, point + 1, current_set]
    return float(below + (place - point) * (above - below))


@inlined
def series_ohm(limits: Record, model: Record, piece: int, share: float, current_a: float) -> float:
    ohm = 0.0
    for j in range(model.current_sets):
        ohm += share_of_set(limits, j, current_a) * between(model.series_ohm[j], piece, share)
    return ohm


@inlined
def walk_to_piece(model: Record, piece: int, position: float) -> int:
    """As `find_piece`, but quicker from a piece nearby."""
    while piece > 0 and position < model.soc[piece]:
        piece -= 1
    while piece < model.knots - 2 and position >= model.soc[piece + 1]:
        piece += 1
    return piece
