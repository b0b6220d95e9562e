"""What a fit tells its user: what it took each log for, how well it did, and what the data left out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bms_service.cells.curves import Floats
from bms_service.cells.files import builtin_names
from bms_service.lab.fit.chemistry import CHEMISTRIES
from bms_service.lab.fit.fitting import Fit
from bms_service.lab.fit.rival import generic_residuals_v
from bms_service.lab.fit.runs import full_rows
from bms_service.lab.output import text_table

_SOC_BIN = 0.05
_TEMPERATURE_REACH_C = 10
_USUAL_TEMPERATURES_C = (-20, 50)
_MOST_PULSES_SHOWN = 12
_POOR_FIT_V = 0.03
_WILD_RESIDUAL_V = 0.1
_FULLEST_SOC = 1.03
_CLEARLY_BETTER = 0.8
_SAME_CAPACITY = 0.05


def _spans(values: Floats, covered: NDArray[np.bool_], unit: str) -> str:
    """The stretches between `values` that are not covered."""
    edges = np.flatnonzero(np.diff(np.concatenate([[1], covered, [1]]).astype(int)))
    return ", ".join(f"{values[a]:.0f} to {values[b]:.0f} {unit}" for a, b in edges.reshape(-1, 2))


def _gaps(fit: Fit) -> list[str]:
    soc = np.concatenate([response.soc for response in fit.solution.responses])
    soc_edges = np.arange(0, 1.001, _SOC_BIN)
    seen_c = np.concatenate([run.run.temperature_c[run.rows] for run in fit.runs]).round()
    edges_c = np.arange(_USUAL_TEMPERATURES_C[0], _USUAL_TEMPERATURES_C[1] + 1.0)
    near = abs(np.subtract.outer(edges_c[:-1] + 0.5, np.unique(seen_c))).min(axis=1) <= _TEMPERATURE_REACH_C
    missing = {
        "SOC": _spans(100 * soc_edges, np.histogram(soc, soc_edges)[0] > 0, "%"),
        "temperature": _spans(edges_c, near, "C"),
    }
    fallback = f"There the cell falls back on the generic {fit.cell.chemistry} model, with wider noise."
    lines = [f"Not covered: {name} {spans}. {fallback}" for name, spans in missing.items() if spans]
    if fit.is_one_current or all(run.kind == "slow cycle" for run in fit.runs):
        lines.append(
            "One steady current shows little of resistance. Add a pulse test, or a log under a changing load."
        )
    if not any(
        np.ptp(run.run.charge_ah - np.minimum.accumulate(run.run.charge_ah)) > 0.2 * fit.capacity_ah
        for run in fit.runs
    ):
        lines.append("No log holds a long charge, so hysteresis is the generic model's. Add a slow charge.")
    return lines


def _residuals(fit: Fit, generic_v: list[Floats] | None) -> tuple[str, float]:
    rows, medians_v = [], []
    for name in dict.fromkeys(run.run.log_name for run in fit.runs):
        own = [number for number, run in enumerate(fit.runs) if run.run.log_name == name]
        soc = 100 * np.concatenate([fit.solution.responses[n].soc for n in own])
        temperature_c = np.concatenate([fit.runs[n].run.temperature_c for n in own])
        fitted_v = np.concatenate([fit.solution.responses[n].residual_v for n in own])
        left_out_v = np.concatenate([fit.solution.left_out_residuals_v[n] for n in own])
        medians_v.append(float(np.median(abs(left_out_v))))
        figures_v: tuple[Any, ...] = (np.sqrt(np.mean(fitted_v**2)), np.median(abs(fitted_v)), medians_v[-1])
        if generic_v:
            figures_v += (np.median(abs(np.concatenate([generic_v[n] for n in own]))),)
        ranges = [f"{round(values.min())} to {round(values.max())}" for values in (soc, temperature_c)]
        rows.append([name, fit.runs[own[0]].kind, *ranges, *(f"{1e3 * value:.1f}" for value in figures_v)])
    header = ["Log", "Kind", "SOC %", "C", "Residual RMS mV", "Median mV", "Left out mV"]
    header += ["Generic mV"] * bool(generic_v)
    return text_table(header, rows, text_columns=2), max(medians_v)


def _pulses(fit: Fit) -> list[str]:
    rows = []
    for run, response, pulses in zip(fit.runs, fit.solution.responses, fit.pulses, strict=True):
        for pulse in pulses:
            soc = np.interp(pulse.end_row, run.rows, response.soc)
            (fast_ohm, slow_ohm), (fast_f, slow_f) = pulse.branch_ohm, pulse.capacitance_f
            figures = (pulse.current_a, pulse.ocv_v, pulse.series_ohm, slow_ohm, slow_f, fast_ohm, fast_f)
            rows.append([f"{100 * soc:.0f}", *(f"{value:.4g}" for value in figures)])
    if not rows:
        return []
    shown = rows[:: -(-len(rows) // _MOST_PULSES_SHOWN)]
    header = ["SOC %", "I A", "OCV V", "R0 ohm", "R1 ohm", "C1 F", "R2 ohm", "C2 F"]
    return [
        "",
        f"By the pulse method ({len(shown)} of {len(rows)} pulses):",
        *text_table(header, shown, 0).splitlines(),
    ]


def _limits(fit: Fit) -> str:
    limits, least_charge_c = fit.cell.limits, CHEMISTRIES[fit.cell.chemistry].generic_max_charge_c
    return (
        f"Current limits: {limits.max_discharge_a:g} A out and {limits.max_charge_a:g} A in, which is "
        f"what the logs show, but at least 1 C and {least_charge_c:g} C. "
        "Set max_discharge_a and max_charge_a from the data sheet."
    )


def _offsets(fit: Fit) -> list[str]:
    fitted_a = fit.capacity_ah * fit.solution.values[fit.unknowns.index["offset"]]
    by_log: dict[str, list[float]] = {}
    for fitted, offset_a in zip(fit.runs, fitted_a, strict=True):
        if fitted.kind == "daily use":
            by_log.setdefault(fitted.run.log_name, []).append(offset_a + (fitted.run.removed_offset_a or 0.0))
    return [
        f"The current sensor's offset in {name}: {np.median(each):+.2g} A, allowed for."
        for name, each in by_log.items()
    ]


def _warnings(fit: Fit) -> list[str]:
    lines = {}
    for fitted, response in zip(fit.runs, fit.solution.responses, strict=True):
        name = fitted.run.log_name
        if response.soc.max() > _FULLEST_SOC:
            lines[name] = (
                f"Warning: the count in {name} reaches {100 * response.soc.max():.0f} %. Check the "
                "capacity and the current sensor, or fit a part that starts with a full charge."
            )
        elif np.sqrt(np.mean(response.residual_v**2)) > _WILD_RESIDUAL_V:
            lines.setdefault(
                name, f"Warning: parts of {name} miss by over {_WILD_RESIDUAL_V} V; see the report."
            )
    return list(lines.values())


def _mismatch(fit: Fit) -> list[str]:
    """Of the capacity that was given with the one that the logs show."""
    share = (fit.measured_ah or fit.capacity_ah) / fit.capacity_ah
    if abs(share - 1) < _SAME_CAPACITY:
        return []
    left = f"with {100 * (1 - share):.0f} % still showing" if share < 1 else "long after it shows 0 %"
    return [
        f"The logs hold {fit.measured_ah:.4g} Ah from full to empty, so this cell will be empty {left}. "
        "Leave out --capacity-ah to use that figure."
    ]


def _unplaced(fit: Fit) -> str | None:
    """What the logs lack for SOC to mean what it should. The voltage may fit closely all the same."""
    runs, chemistry = [fitted.run for fitted in fit.runs], CHEMISTRIES[fit.cell.chemistry]
    if fit.measured_ah or any(run.reference_soc is not None for run in runs):
        return None
    if any(full_rows(run, chemistry, fit.capacity_ah) for run in runs):
        return (
            f"No log runs from full to empty, so SOC is counted over the {fit.capacity_ah:g} Ah given. "
            "If the battery holds less, this cell reads too high, outside its interval."
        )
    return (
        "No log holds a full charge, so nothing places the curve. "
        "SOC may be ten points off, outside its interval."
    )


def _verdict(fit: Fit, generic_v: list[Floats]) -> str:
    looks = np.concatenate([fitted.looks for fitted in fit.runs])
    ours_mv, generic_mv = (
        1e3 * np.quantile(abs(np.concatenate(each)), 0.5, weights=looks, method="inverted_cdf")
        for each in (fit.solution.left_out_residuals_v, generic_v)
    )
    figures = (
        f"the generic {fit.cell.chemistry} on data left out of the fit: it misses the voltage by "
        f"{ours_mv:.1f} mV a cell in the median, against {generic_mv:.1f}"
    )
    if ours_mv >= _CLEARLY_BETTER * generic_mv:
        return f"Verdict: this cell is not clearly better than {figures}. Keep the generic one, or add logs."
    return (
        f"Verdict: this cell is better than {figures}."
        + " That holds only at the logs' current." * fit.is_one_current
        + " But its SOC may be worse: keep the generic one, or add a log from full to empty."
        * bool(_unplaced(fit))
        + " But its SOC is counted over another capacity than the logs show." * bool(_mismatch(fit))
    )


def describe(fit: Fit) -> list[str]:
    generic_v = generic_residuals_v(fit) if fit.cell.chemistry in builtin_names() else None
    table, worst_v = _residuals(fit, generic_v)
    lines = ["", *table.splitlines(), *_pulses(fit), "", f"Capacity: {fit.capacity_ah:g} Ah."]
    lines += _mismatch(fit)
    if worst_v > _POOR_FIT_V:
        lines.append(
            "A log fits poorly. Check the chemistry, the capacity and that all logs are of one cell."
        )
    if lack := _unplaced(fit):
        lines.append(lack)
    lines += [_limits(fit), *_offsets(fit), *_warnings(fit), *_gaps(fit)]
    return lines + ([_verdict(fit, generic_v)] if generic_v else [])
