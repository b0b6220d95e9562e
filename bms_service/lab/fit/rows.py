"""Chooses the rows that are fitted, and says what is assumed of each run's start."""

from dataclasses import dataclass

import numpy as np

from bms_service.cells.curves import Flags, Floats, extend
from bms_service.cells.model import MODEL
from bms_service.filters.circuit import NET_CURRENT_TIME_S, blend_currents
from bms_service.lab.fit.chemistry import Chemistry
from bms_service.lab.fit.kinds import Kind
from bms_service.lab.fit.runs import Run, full_rows
from bms_service.lab.fit.signals import low_pass, time_since
from bms_service.lab.fit.unknowns import Indices, Shape, Unknowns

RUN_UNKNOWNS = ("start", "start_hysteresis", "history", "offset", "gain", "contact")

_MOST_ROWS = 24_000
_SOC_PER_LOOK = 0.01
_LOOKS_PER_FOLD = 3.0
_SLOW_WEIGHT = 0.05  # a slow cycle fixes the curve's shape, but says little of a cell at work
_OUTDONE_WEIGHT = 0.015  # of a slow discharge, where other logs show the same cell discharging at work
_TOP_WEIGHT = 5.0  # the curve can rise by 200 mV within the last point or two
_FEWEST_LOOKS = 100.0
_START_SDS = (0.005, 0.1)
_RESTING_C = 0.005
_BOARD_OFFSET_SD_C = 0.004


@dataclass(frozen=True)
class FittedRun:
    run: Run
    kind: Kind
    rows: Indices
    looks: Floats
    """How many independent readings each chosen row stands for."""
    net_a: Floats
    set_shares: Floats


def are_steady(runs: list[FittedRun]) -> bool:
    """Whether no log has pulses or a changing load."""
    return all(fitted.kind in ("constant current", "slow cycle") for fitted in runs)


def _looks(run: Run, capacity_ah: float) -> Floats:
    """Model error repeats from row to row, so rows count by the charge moved and by log time at rest."""
    size_a = abs(run.current_a)
    moved = (size_a + low_pass(run.step_s, size_a, 60.0)) / 2 * run.step_s / 3600 / capacity_ah
    near_top = run.charge_ah > run.charge_ah.max() - 0.02 * capacity_ah
    moved *= np.where(near_top, _TOP_WEIGHT, 1)
    since_s = time_since(run.step_s, size_a - 0.02 * capacity_ah)
    looks = moved / _SOC_PER_LOOK + _LOOKS_PER_FOLD * run.step_s / (100 + since_s)
    return np.where(np.isfinite(run.voltage_v), looks + 1e-9, 0.0)


def _is_after_charge(run: Run, capacity_ah: float) -> Flags:
    """Whether the last current to speak of was a charge."""
    in_s, out_s = (time_since(run.step_s, way * run.current_a - _RESTING_C * capacity_ah) for way in (1, -1))
    return np.asarray(in_s < out_s)


def choose_rows(runs: list[tuple[Run, Kind]], shape: Shape, charge_weight: float = 1.0) -> list[FittedRun]:
    all_looks = [_looks(run, shape.capacity_ah) for run, _ in runs]
    total = sum(looks.sum() for looks in all_looks)
    model = np.zeros(1, MODEL)[0]
    model["current_sets"] = sets = len(shape.set_currents_a)
    model["set_current_a"][:sets], model["set_spread_a"][:sets] = shape.set_currents_a, shape.set_spreads_a
    random = np.random.default_rng(0)  # evenly spaced rows would beat against a periodic load
    worked_ah = [np.ptp(run.charge_ah) for run, kind in runs if kind != "slow cycle"]
    worked_soc = sum(worked_ah) / shape.capacity_ah
    fitted = []
    for (run, kind), looks in zip(runs, all_looks, strict=True):
        count = int(np.ceil(looks.sum() / total * _MOST_ROWS * (0.4 if kind == "slow cycle" else 1)))
        picks = np.searchsorted(
            looks.cumsum(), (np.arange(count) + random.random(count)) / count * looks.sum()
        )
        rows, repeats = np.unique(np.minimum(picks, len(looks) - 1), return_counts=True)
        shares = np.zeros((len(rows), sets))
        for share, current_a in zip(shares, run.current_a[rows], strict=True):
            blend_currents(model, current_a, share)
        weight = np.full(len(rows), max(1.0, _FEWEST_LOOKS / total))
        if kind == "slow cycle":
            outdone = (run.current_a[rows] <= 0) & (worked_soc > 0.7)
            weight *= np.where(outdone, _OUTDONE_WEIGHT, _SLOW_WEIGHT if worked_soc > 0.7 else 1.0)
        weight *= np.where(_is_after_charge(run, shape.capacity_ah)[rows], charge_weight, 1.0)
        net_a = low_pass(run.step_s, run.current_a, NET_CURRENT_TIME_S)
        fitted.append(FittedRun(run, kind, rows, weight * repeats * looks.sum() / count, net_a, shares))
    return fitted


def _start_by_voltage(fitted: FittedRun, shape: Shape, ocv_v: Floats) -> tuple[float, float]:
    """Slide the run along the prior's curve, with a plain resistance, to where it fits best.

    It must stay between empty and full, which leaves a deep one little room.
    """
    rows = fitted.rows[:: max(1, len(fitted.rows) // 500)]
    moved = fitted.run.charge_ah[rows] / shape.capacity_ah
    inputs = np.column_stack([fitted.run.current_a[rows], fitted.net_a[rows]])
    lowest, highest = shape.empty_soc - moved.min(), 1 - moved.max()
    starts = np.linspace(lowest, highest, 201)
    misses_v = fitted.run.voltage_v[rows] - extend(starts[:, None] + moved, shape.curve_soc, ocv_v)
    ohm = np.clip(misses_v @ np.linalg.pinv(inputs).T, 0, 0.5 / shape.capacity_ah)
    best = float(starts[abs(misses_v - ohm @ inputs.T).mean(axis=1).argmin()])
    return best, float(np.clip(abs(highest - lowest) / 2, *_START_SDS))


def _start_of(fitted: FittedRun, chemistry: Chemistry, shape: Shape, ocv_v: Floats) -> tuple[float, float]:
    """The SOC at the run's first row, and its deviation."""
    run = fitted.run
    if run.reference_soc is not None:
        start = float(run.reference_soc[0])
        return start, 0.007 if fitted.kind == "slow cycle" and start < 0.9 else 0.0001
    if full := full_rows(run, chemistry, shape.capacity_ah):
        before = float(run.charge_ah[full[0]]) / shape.capacity_ah
        return 1 - before, 0.0003 + 0.005 * abs(before)
    return _start_by_voltage(fitted, shape, ocv_v)


def add_run_unknowns(unknowns: Unknowns, runs: list[FittedRun], chemistry: Chemistry, shape: Shape) -> None:
    """Each run has its own start and sensor errors, and each log its own capacity and contact resistance."""
    ocv_v = unknowns.mean[unknowns.index["ocv"]][-2]
    starts, start_sds = np.array([_start_of(fitted, chemistry, shape, ocv_v) for fitted in runs]).T
    unknowns.add("start", starts, start_sds**2)
    at_an_end = (starts > 0.98) | (starts < shape.empty_soc + 0.05)
    unknowns.add(
        "start_hysteresis", np.where(at_an_end, np.sign(starts - 0.5), 0), np.where(at_an_end, 0.05, 0.5)
    )
    unknowns.add("history", np.zeros(len(runs)), np.where(at_an_end, 0.02, 0.2) ** 2)

    slow = np.array([fitted.kind == "slow cycle" for fitted in runs])
    hours = np.array([np.ptp(fitted.run.time_s) / 3600 for fitted in runs])
    unattended = (hours > 24) & np.array([fitted.run.reference_soc is None for fitted in runs])
    daily = np.array([fitted.kind == "daily use" for fitted in runs])
    unattended |= daily
    names = np.array([fitted.run.log_name for fitted in runs])
    same_log = np.equal.outer(names, names) + 1e-4 * np.eye(len(runs))
    unmeasured = daily & np.array([fitted.run.removed_offset_a is None for fitted in runs])
    own_variances = np.where(slow | unattended, 1e-3, 2e-5) ** 2
    sensor_variances = same_log * np.outer(unmeasured, unmeasured) * _BOARD_OFFSET_SD_C**2
    unknowns.add("offset", np.zeros(len(runs)), np.diag(own_variances) + sensor_variances)

    gain_sds = np.where(slow & ~slow.all(), 0.03, np.where(unattended, 0.005, 0.0005))
    unknowns.add("gain", np.ones(len(runs)), same_log * np.outer(gain_sds, gain_sds))
    contact_sds = np.where(slow & ~slow.all(), 0.3, 0.02)
    unknowns.add("contact", np.zeros(len(runs)), same_log * np.outer(contact_sds, contact_sds))
