"""Which cells can end first, and draws from what is believed of them."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters import state
from bms_service.filters.compiled import Records
from bms_service.filters.normal import Z_975
from bms_service.prediction.load.levels import Labels

PATHS = 200

# Where a cell is empty differs from run to run by more than a model fitted to a few runs can know.
_EMPTY_SOC_SD = 0.008
# How far a cell falls under its model when empty at 1C, in deviations of the model, and its log spread.
_COLLAPSE, _COLLAPSE_SD = 2.5, 0.5

_MOST_CANDIDATES = 4
_COMPONENT, _EMPTY, LOAD_MEAN, LOAD_KIND, LOAD_TIMING, _FRESH = range(state.STATES, state.STATES + 6)
LOAD_DAY, LOAD_TODAY, SURPLUS, _ROWS = range(_FRESH + state.STATES, _FRESH + state.STATES + 4)

DRAW = np.dtype(
    [
        (name, "f8")
        for name in (
            "soc",
            "surplus",  # of the true SOC over the counted one
            "shift",
            "collapse",
            "charge_gain",
            "offset_a",
            "hysteresis",
            "error",
            "ohmic",
            "polarisation",
        )
    ]
    + [("others_above_v", "f8")],  # the average cell's voltage over this one's
    align=True,
)
"""One cell on one path, with the model's errors as they will be near the end."""


@cache
def normals() -> Floats:
    """A row of standard normal numbers for each quantity, the same every time.

    Each number has its negative on another path, and the rows are made uncorrelated. So few paths would
    otherwise bias the mean, and the interval's width, by the luck of the seed.
    """
    half = np.array([NormalDist().inv_cdf((index + 0.5) / PATHS) for index in range(PATHS // 2)])
    chance = np.random.default_rng(0)
    rows = [chance.permutation(half) * chance.choice((-1, 1), len(half)) for _ in range(_ROWS)]
    mirrored = np.hstack((rows, np.negative(rows)))
    return np.asarray(np.linalg.solve(np.linalg.cholesky(mirrored @ mirrored.T / PATHS), mirrored))


@cache
def shares(row: int) -> Floats:
    """The same row, spread evenly between 0 and 1."""
    return np.asarray((normals()[row].argsort().argsort() + 0.5) / PATHS)


def empty_socs(cells: Records, model: Any, floor_v: float, current_a: float) -> Floats:
    """Roughly the SOC at which this current takes each cell to its floor."""
    knots = model["knots"]
    branches_v = current_a * model["branch_ohm"][:, :knots].sum(axis=0)
    series_v = current_a * cells["ohmic"][:, None] * model["series_ohm"][0, :knots]
    room_v = np.minimum.accumulate(
        (model["ocv_v"][:knots] + branches_v + series_v - floor_v)[:, ::-1], axis=1
    )
    # Each piece counts by the share of it that lies under the floor.
    under = np.clip(-room_v[:, 1:] / np.maximum(room_v[:, :-1] - room_v[:, 1:], 1e-9), 0.0, 1.0)
    return np.asarray(model["soc"][0] + under @ np.diff(model["soc"][:knots])[::-1])


def weakest_cells(cells: Records, empty: Floats) -> Labels:
    """Those with the least charge to give, by their likely SOC and by its low end."""
    if len(cells) <= _MOST_CANDIDATES:
        return np.arange(len(cells))
    ranks = [
        np.argsort((cells[soc] - empty) / cells["charge_gain"], kind="stable") for soc in ("soc", "soc_low")
    ]
    in_turn = np.column_stack(ranks)[:_MOST_CANDIDATES].ravel().tolist()
    return np.array(list(dict.fromkeys(in_turn))[:_MOST_CANDIDATES])


def _draw_states(cell: Any, mixture: Records) -> Floats:
    """A row for each entry of the state. All cells use the same numbers: they share a sensor and a model."""
    mixture = mixture[np.argsort(mixture["mean"][:, state.SOC])]
    spreads = np.sqrt(mixture["covariance"].diagonal(0, 1, 2))
    correlations = mixture["covariance"] / spreads[:, :, None] / spreads[:, None, :]
    try:
        roots = np.linalg.cholesky(correlations + 1e-6 * np.eye(state.STATES))
    except np.linalg.LinAlgError:  # rounding has left a covariance not quite positive
        roots = np.eye(state.STATES)
    each = mixture["mean"][..., None] + spreads[..., None] * (roots @ normals()[: state.STATES])
    chosen = np.searchsorted(mixture["weight"].cumsum()[:-1], shares(_COMPONENT))
    states = np.ascontiguousarray(each[chosen, :, np.arange(PATHS)].T)
    anywhere = shares(_EMPTY) < cell["doubt"]
    states[state.SOC, anywhere] = shares(state.SOC)[anywhere]
    return states


def model_doubt(model: Any, soc: float, end_soc: float) -> Floats:
    """How far the true SOC may lie under and over the counted one by the end, as deviations.

    The filters take a learnt curve and capacity as given, and a generic cell for a new one.
    """
    knots = model["knots"]
    map_sd = np.interp(end_soc, model["soc"][:knots], model["map_sd"][:knots])
    sd = math.hypot(map_sd, model["unknown_wear_sd"] * (soc - end_soc))
    lean = (model["unseen_at_empty"] + model["unseen_wear"] * end_soc) / Z_975
    return np.maximum([sd - lean, sd + lean], 0.0)


def draw_lopsided(row: int, sds: Floats) -> Floats:
    """About 0, with the first deviation under it and the second over."""
    scores = normals()[row]
    return np.asarray(scores * np.where(scores < 0, *sds))


def draw_cell(draws: Records, cell: Any, mixture: Records, model: Any, work: Any, left_soc: float) -> None:
    """Fill one draw for each path. What the filter forgets as charge moves is forgotten by the end."""
    states, tuning, fresh = _draw_states(cell, mixture), work["tuning"], normals()[_FRESH:]

    def at_end(entry: int, span_soc: float, towards: float = 0.0, sd: float = 1.0) -> Floats:
        kept = math.exp(-left_soc / span_soc)
        return np.asarray(
            towards + kept * (states[entry] - towards) + sd * math.sqrt(1 - kept**2) * fresh[entry]
        )

    draws["soc"] = np.minimum(states[state.SOC], 1.0)
    draws["shift"] = model["soc_sd"] * at_end(state.SOC_ERROR, tuning["soc_error_span"])
    draws["shift"] += _EMPTY_SOC_SD * normals()[_EMPTY]
    draws["collapse"] = _COLLAPSE * np.exp(-_COLLAPSE_SD * normals()[_EMPTY])
    draws["charge_gain"] = np.maximum(states[state.CHARGE_GAIN], 0.25)
    draws["offset_a"] = states[state.OFFSET] * model["capacity_as"] / 3600
    draws["hysteresis"] = at_end(state.HYSTERESIS, model["hysteresis_span"], -1.0, tuning["hysteresis_sd"])
    local_error = at_end(state.LOCAL_ERROR, tuning["local_error_span"])
    draws["error"] = tuning["error_share"] * (local_error + states[state.CURVE_ERROR])
    walk = tuning["resistance_walk_per_root_cycle"] * math.sqrt(left_soc) * fresh[state.OHMIC]
    draws["ohmic"] = np.maximum(states[state.OHMIC] + walk, 0.2 * cell["ohmic"])
    polarisation = at_end(state.POLARISATION, tuning["soc_error_span"], 1.0, model["polarisation_sd"])
    draws["polarisation"] = np.maximum(polarisation, 0.1)
