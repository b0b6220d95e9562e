"""One fit, from logs to a cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.files import builtin_names, load_cell
from bms_service.cells.model import CellModel
from bms_service.cells.schema import CellFile, Limits
from bms_service.errors import InputError
from bms_service.lab.fit import lead_acid
from bms_service.lab.fit.assembly import assemble, rounded
from bms_service.lab.fit.chemistry import CHEMISTRIES, TIME_CONSTANTS_S, Chemistry, first_guess
from bms_service.lab.fit.gassing import without_gassing
from bms_service.lab.fit.kinds import Kind, kind_of
from bms_service.lab.fit.noise import calibrate, unfitted_sd_v
from bms_service.lab.fit.offset import without_offset
from bms_service.lab.fit.one_current import as_unsure_as, has_one_current, with_prior_resistance
from bms_service.lab.fit.pulses import Pulse, find_pulses
from bms_service.lab.fit.rows import FittedRun, add_run_unknowns, choose_rows
from bms_service.lab.fit.runs import Run, full_to_empty_ah, split_at_full, split_at_gaps
from bms_service.lab.fit.solver import Solution, solve
from bms_service.lab.fit.unknowns import Shape, Unknowns, cell_unknowns
from bms_service.lab.logs import Log

MAX_RUNS = 300
_LEAST_SOC_SPAN = 0.2
_WHICH_TEST = (
    "Charge the cell fully, rest it for an hour, then log a discharge to its lowest voltage "
    "under a changing load, with a few rests"
)


@dataclass(frozen=True)
class Fit:
    cell: CellFile
    runs: list[FittedRun]
    solution: Solution
    pulses: list[list[Pulse]]
    """For each run."""
    capacity_ah: float
    measured_ah: float | None
    unknowns: Unknowns
    shape: Shape
    is_one_current: bool


def _check_voltages(runs: list[Run], name: str, chemistry: Chemistry) -> None:
    for run in runs:
        typical_v = np.nanmedian(run.voltage_v)
        if not 0.7 * chemistry.min_voltage_v < typical_v < 1.04 * chemistry.max_voltage_v:
            raise InputError(
                f"{run.log_name}: {typical_v:.2f} V is not the voltage of one {name} cell; "
                "check --chemistry, or give --series for a pack's voltage"
                + (" (6 for each 12 V)" if name == "lead-acid" else "")
            )


def _current_sets(runs: list[Run], chemistry_name: str, capacity_ah: float) -> tuple[Floats, Floats]:
    """The currents at which series resistance is tabulated, and their spreads."""
    current_a = np.concatenate([run.current_a for run in runs])
    centres_a: list[float] = []
    spreads_a: list[float] = []
    for sign, shares in ((-1, (0.08, 0.35, 0.85)), (1, (0.15, 0.8))):
        highest_a = max(float(np.quantile(sign * current_a, 0.9995)), 0.5 * capacity_ah)
        sizes_a = highest_a * np.array(shares)
        centres_a += (sign * sizes_a).tolist()
        spreads_a += (0.6 * np.gradient(sizes_a)).tolist()
    if chemistry_name == "lead-acid":
        centres_a[-2:], spreads_a[-2:] = (
            capacity_ah * lead_acid.CHARGE_C,
            capacity_ah * lead_acid.CHARGE_SPREAD_C,
        )
    return np.array(rounded(centres_a)), np.array(rounded(spreads_a))


def _time_constants_s(branches: int | None, kinds: set[Kind], pulses: list[Pulse]) -> Floats:
    if branches is None and pulses and kinds <= {"pulse test", "slow cycle"}:
        return np.asarray(np.median([pulse.time_constant_s for pulse in pulses], axis=0))
    if branches is None or branches == len(TIME_CONSTANTS_S):
        return np.array(TIME_CONSTANTS_S)
    return np.geomspace(5, 1000, 2 * branches + 1)[1::2]


def _limits(runs: list[Run], chemistry: Chemistry, capacity_ah: float) -> Limits:
    """The chemistry's voltages, and currents that the logs show the cell to bear, or that any cell bears."""
    current_a = np.concatenate([run.current_a for run in runs])
    return Limits(
        min_voltage_v=chemistry.min_voltage_v,
        max_voltage_v=chemistry.max_voltage_v,
        max_discharge_a=rounded(max(-current_a.min(), capacity_ah), 2),
        max_charge_a=rounded(
            max(np.quantile(current_a, 0.99), chemistry.generic_max_charge_c * capacity_ah), 2
        ),
    )


def fit_cell(
    logs: Mapping[str, Log],
    chemistry_name: str,
    capacity_ah: float | None = None,
    *,
    name: str = "cell",
    prior: CellFile | None = None,
    branches: int | None = None,
    has_series_resistance: bool = True,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Where the logs say nothing, the cell follows `prior`: by default the chemistry's generic model."""
    chemistry = CHEMISTRIES[chemistry_name]
    by_log = [parts for log_name, log in logs.items() if (parts := split_at_gaps(log_name, log))]
    whole = [run for runs in by_log for run in runs]
    if not any(run.current_a.any() for run in whole):
        raise InputError(f"the logs hold too few rows under load to fit. {_WHICH_TEST}")
    _check_voltages(whole, chemistry_name, chemistry)
    measured_ah = full_to_empty_ah(whole, chemistry)
    given_ah = capacity_ah
    capacity_ah = given_ah or (measured_ah and rounded(measured_ah, 4))
    if not capacity_ah:
        raise InputError(f"no log runs from full to empty, so give --capacity-ah. Or: {_WHICH_TEST}")
    kinds = [kind_of(runs, capacity_ah) for runs in by_log]
    by_log, gassing = without_gassing(by_log, chemistry, capacity_ah)
    by_log = [
        without_offset(runs, chemistry, capacity_ah) if kind == "daily use" else runs
        for runs, kind in zip(by_log, kinds, strict=True)
    ]
    whole = [run for runs in by_log for run in runs]
    measured_ah = full_to_empty_ah(whole, chemistry)
    capacity_ah = given_ah or (measured_ah and rounded(measured_ah, 4)) or capacity_ah
    span = max(float(np.ptp(run.charge_ah)) for run in whole) / capacity_ah
    if span > 1.6:
        raise InputError(f"a log moves {span * capacity_ah:.4g} Ah, far more than --capacity-ah; check both")

    runs = [
        (part, kind)
        for log_runs, kind in zip(by_log, kinds, strict=True)
        for run in log_runs
        for part in split_at_full(run, chemistry, capacity_ah)
    ]
    if len(runs) > MAX_RUNS:
        raise InputError(f"the logs hold {len(runs)} separate runs, and the fit takes {MAX_RUNS}; give fewer")
    pulses = [find_pulses(run) if kind == "pulse test" else [] for run, kind in runs]
    if span < _LEAST_SOC_SPAN and not any(pulses):
        raise InputError(
            f"the logs move SOC by only {100 * span:.1f} points, too little to fit. {_WHICH_TEST}"
        )

    if prior is None:
        prior = (
            load_cell(chemistry_name) if chemistry_name in builtin_names() else first_guess(chemistry_name)
        )
    prior_model = CellModel(prior, capacity_ah)
    empty_soc = float(prior_model.knots[0])
    if measured_ah and (depth := measured_ah / capacity_ah) > 0.5:
        empty_soc = 1 - depth - (0 if any(kind == "slow cycle" for _, kind in runs) else 0.03)
    time_constants_s = _time_constants_s(branches, {kind for _, kind in runs}, list(chain(*pulses)))
    shape = Shape(
        capacity_ah,
        empty_soc,
        *_current_sets(whole, chemistry_name, capacity_ah),
        time_constants_s,
        has_series_resistance,
    )

    fitted = choose_rows(runs, shape, chemistry.charge_weight)
    unknowns = cell_unknowns(prior_model, chemistry, shape)
    add_run_unknowns(unknowns, fitted, chemistry, shape)
    is_one_current = prior.generic and has_one_current(fitted)
    if is_one_current:
        unknowns = with_prior_resistance(unknowns)
    solution = solve(unknowns, shape, fitted, on_progress)

    ocv_v = np.interp(shape.table_soc, shape.curve_soc, solution.values[unknowns.index["ocv"]][-2])
    cell = assemble(
        solution.values,
        unknowns.index,
        shape,
        _limits(whole, chemistry, capacity_ah),
        calibrate(fitted, solution, shape, unfitted_sd_v(chemistry, shape.table_soc, ocv_v), chemistry),
        name=name,
        chemistry=chemistry_name,
        origin=f"Fitted by bms fit to {len(by_log)} log{'s' * (len(by_log) > 1)}",
    )
    if chemistry_name == "lead-acid":
        cell = lead_acid.with_surface_charge(cell).model_copy(update={"gassing": gassing})
    if is_one_current:
        cell = as_unsure_as(prior, cell)
    return Fit(cell, fitted, solution, pulses, capacity_ah, measured_ah, unknowns, shape, is_one_current)
