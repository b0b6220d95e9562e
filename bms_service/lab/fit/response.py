"""The model's voltage over a run, and its derivative by each unknown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.lab.fit.chemistry import TEMPERATURES_C
from bms_service.lab.fit.rows import FittedRun
from bms_service.lab.fit.signals import low_pass
from bms_service.lab.fit.unknowns import Indices, Shape

_NUDGE = 1e-4  # of a logarithm, for the derivatives that have no short formula


@dataclass(frozen=True)
class Response:
    soc: Floats
    residual_v: Floats
    overpotential_v: Floats
    polarisation_v: Floats
    slope_v: Floats
    columns: Indices
    derivatives: Floats
    """Row by row, by the unknowns that `columns` names."""


class _Axis:
    """Where points fall between the nodes of a table."""

    def __init__(self, nodes: Floats, points: Floats, runs_on: bool = False) -> None:
        below = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
        width = nodes[below + 1] - nodes[below]
        share = (points - nodes[below]) / width
        inside = share if runs_on else np.clip(share, 0, 1)
        self.nodes = np.column_stack([below, below + 1])
        self.weights = np.column_stack([1 - inside, inside])
        self.slopes = np.outer((inside == share) / width, [-1, 1])


class _Sum:
    """Adds up the voltage's terms, with their derivatives by the tables and along the curve."""

    def __init__(self, values: Floats, temperature: _Axis) -> None:
        self._values, self._temperature = values, temperature
        self.slope_v = np.zeros(len(temperature.nodes))
        self.columns: list[Indices] = []
        self.derivatives: list[Floats] = []

    def depends_on(self, columns: Indices, derivatives: Floats) -> None:
        rows = len(self.slope_v)
        self.columns.append(np.broadcast_to(columns, derivatives.shape).reshape(rows, -1))
        self.derivatives.append(derivatives.reshape(rows, -1))

    def table(self, index: Indices, soc: _Axis, times: Floats, logarithmic: bool = True) -> Floats:
        """Add the term `times` the table, and return the table's value."""
        corners = index[self._temperature.nodes[:, :, None], soc.nodes[:, None, :]]
        by_temperature = self._temperature.weights[:, :, None]
        at_nodes = (self._values[corners] * by_temperature).sum(axis=1)
        if logarithmic:
            at_nodes = np.exp(at_nodes)
        by_soc = times[:, None] * soc.weights * (at_nodes if logarithmic else 1)
        self.depends_on(corners, by_temperature * by_soc[:, None, :])
        self.slope_v += times * (at_nodes * soc.slopes).sum(axis=1)
        return np.asarray((at_nodes * soc.weights).sum(axis=1))


def respond(
    values: Floats, index: dict[str, Indices], shape: Shape, number: int, fitted: FittedRun
) -> Response:
    run, rows = fitted.run, fitted.rows
    capacity_as, elapsed_s = 3600 * shape.capacity_ah, run.time_s[rows] - run.time_s[0]
    own = {
        name: index[name][number]
        for name in ("start", "start_hysteresis", "history", "offset", "gain", "contact")
    }
    start, start_hysteresis, history_c, offset_c, gain, contact = values[list(own.values())]

    charged = np.cumsum(np.maximum(run.current_a, 0) * run.step_s)[rows] / capacity_as
    moved = run.charge_ah[rows] / shape.capacity_ah + (values[index["efficiency"]] - 1) * charged
    moved -= offset_c * elapsed_s / 3600
    soc = start + gain * moved

    def branch_a(log_time_constant: float) -> Floats:
        time_constant_s = float(np.exp(log_time_constant))
        remembered_a = history_c * shape.capacity_ah * np.exp(-elapsed_s / time_constant_s)
        return np.asarray(low_pass(run.step_s, run.current_a, time_constant_s)[rows] + remembered_a)

    net_moved = abs(fitted.net_a) * run.step_s / capacity_as

    def hysteresis(longer: float = 0.0, faster: float = 0.0) -> tuple[Any, Floats]:
        """The state, and what is left in it of its start, with its span or its fading nudged."""
        built = net_moved / np.exp(values[index["span"]] + longer)
        spans = built + run.step_s * np.exp(values[index["fade"]] + faster) + 1e-300
        memory = np.exp(-np.cumsum(spans)[rows])
        balance = np.copysign(built / spans, fitted.net_a)
        return low_pass(spans, balance, 1.0)[rows] + start_hysteresis * memory, memory

    temperature = _Axis(np.array(TEMPERATURES_C), run.temperature_c[rows])
    branches_a = [branch_a(value) for value in values[index["time_constant"]]]
    lags_s = np.exp((values[index["lag"]][:, temperature.nodes] * temperature.weights).sum(axis=2))
    position = soc + (lags_s * branches_a).sum(axis=0) / capacity_as
    on_curve, on_table = _Axis(shape.curve_soc, position, runs_on=True), _Axis(shape.table_soc, position)

    total = _Sum(values, temperature)
    ocv_v = total.table(index["ocv"], on_curve, np.ones(len(rows)), logarithmic=False)
    state, memory = hysteresis()
    hysteresis_v = total.table(index["hysteresis"], on_table, state)
    through_sets_a = np.exp(contact) * run.current_a[rows] * fitted.set_shares.T
    ohmic_v = sum(
        a * total.table(table, on_table, a) for table, a in zip(index["series"], through_sets_a, strict=True)
    )
    branches_ohm = [
        total.table(table, on_table, a) for table, a in zip(index["branch"], branches_a, strict=True)
    ]
    polarisation_v = (np.array(branches_ohm) * branches_a).sum(axis=0)
    for k, columns in enumerate(index.get("saturating", ())):
        saturated = np.arcsinh(run.current_a / np.exp(values[index["saturation"]]))
        delayed = low_pass(run.step_s, saturated, float(np.exp(values[index["time_constant"][k]])))[rows]
        saturated_v = delayed * np.exp((values[columns][temperature.nodes] * temperature.weights).sum(axis=1))
        total.depends_on(columns[temperature.nodes], saturated_v[:, None] * temperature.weights)
        polarisation_v += saturated_v

    slope_v, by_history = total.slope_v, np.zeros(len(rows))
    for k, column in enumerate(index["time_constant"]):
        by_current = branches_ohm[k] + slope_v * lags_s[k] / capacity_as
        total.depends_on(column, by_current * (branch_a(values[column] + _NUDGE) - branches_a[k]) / _NUDGE)
        by_lag = slope_v * lags_s[k] * branches_a[k] / capacity_as
        total.depends_on(index["lag"][k][temperature.nodes], by_lag[:, None] * temperature.weights)
        by_history += by_current * shape.capacity_ah * np.exp(-elapsed_s / np.exp(values[column]))
    total.depends_on(index["span"], hysteresis_v * (hysteresis(longer=_NUDGE)[0] - state) / _NUDGE)
    total.depends_on(index["fade"], hysteresis_v * (hysteresis(faster=_NUDGE)[0] - state) / _NUDGE)
    total.depends_on(index["efficiency"], slope_v * gain * charged)
    by_own = [
        slope_v,
        hysteresis_v * memory,
        by_history,
        -slope_v * gain * elapsed_s / 3600,
        slope_v * moved,
        ohmic_v,
    ]
    total.depends_on(np.array(list(own.values())), np.column_stack(by_own))

    return Response(
        soc=soc,
        residual_v=run.voltage_v[rows] - ocv_v - hysteresis_v * state - ohmic_v - polarisation_v,
        overpotential_v=abs(ohmic_v) + abs(polarisation_v),
        polarisation_v=polarisation_v,
        slope_v=slope_v,
        columns=np.hstack(total.columns),
        derivatives=np.hstack(total.derivatives),
    )
