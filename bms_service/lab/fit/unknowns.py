"""The fit's unknowns as one vector, with a Gaussian prior that ties neighbouring table entries together.

Tables of resistance and hysteresis hold logarithms, so that they stay positive.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from bms_service.cells.curves import Floats, extend
from bms_service.cells.model import CellModel
from bms_service.cells.stretch import LAST_STRETCHED_SOC
from bms_service.filters.circuit import blend_currents
from bms_service.lab.fit.chemistry import TEMPERATURES_C, Chemistry

Indices = NDArray[np.intp]

NO_FADE_PER_S = 1e-12
_MOST_BY_STRETCH_V = 0.5
_NUGGET = 1e-6  # smooth priors are all but singular

# From empty to full, in percent of that range; closer together where curves bend.
_TABLE_GRID = [0, 2.5, 5, 7.5, 10, 15, 20, 28, 36, 48, 60, 72, 84, 92, 98, 100]
_CURVE_GRID = sorted({*_TABLE_GRID, 1.25, 3.75, 6.25, 8.75, 12.5, 17.5, *range(24, 97, 4), 99, 99.6})


@dataclass(frozen=True)
class Shape:
    """What the data decides before the fit."""

    capacity_ah: float
    empty_soc: float
    set_currents_a: Floats
    set_spreads_a: Floats
    time_constants_s: Floats
    has_series_resistance: bool = True

    @property
    def curve_soc(self) -> Floats:
        return self._on_range(_CURVE_GRID)

    @property
    def table_soc(self) -> Floats:
        return self._on_range(_TABLE_GRID)

    def _on_range(self, grid_pct: list[float]) -> Floats:
        return np.asarray(self.empty_soc + (1 - self.empty_soc) * np.array(grid_pct) / 100).round(4)


@dataclass
class Unknowns:
    index: dict[str, Indices] = field(default_factory=dict)
    _means: list[Floats] = field(default_factory=list)
    _precisions: list[Floats] = field(default_factory=list)

    def add(self, name: str, mean: Any, covariance: Any) -> None:
        """`covariance` is a matrix over the flattened mean, or a variance for each entry."""
        mean, start = np.asarray(mean, float), len(self.mean)
        self.index[name] = start + np.arange(mean.size).reshape(mean.shape)
        self._means.append(mean.ravel())
        if np.ndim(covariance) < 2:
            covariance = np.diag(np.broadcast_to(covariance, mean.size))
        steadied = covariance + _NUGGET * np.diag(np.diag(covariance))
        root = np.linalg.inv(np.linalg.cholesky(steadied))
        self._precisions.append(root.T @ root)

    def with_covariances(self, covariances: dict[str, Any]) -> "Unknowns":
        """A copy in which the named unknowns have another prior about the same mean."""
        copy, mean = Unknowns(), self.mean
        for (name, index), precision in zip(self.index.items(), self._precisions, strict=True):
            copy.add(
                name, mean[index], covariances[name] if name in covariances else np.linalg.inv(precision)
            )
        return copy

    @property
    def mean(self) -> Floats:
        return np.concatenate([[], *self._means])

    @property
    def precision(self) -> Floats:
        return np.asarray(block_diag(*self._precisions))


def _alike(points: Any, length: float) -> Floats:
    """Matérn 3/2 correlation."""
    distance = np.sqrt(3) * abs(np.subtract.outer(points, points)) / length
    return np.asarray((1 + distance) * np.exp(-distance) + 1e-4 * np.eye(len(points)))


def _table_covariance(overall: float, by_temperature: float, by_soc: float, by_both: float) -> Floats:
    temperature, soc = _alike(TEMPERATURES_C, 40), _alike(np.arange(len(_TABLE_GRID)), 4)
    toward_empty = np.interp(_TABLE_GRID, [5, 25], [3, 1])  # where resistance climbs, the more so in the cold
    soc = soc * np.outer(toward_empty, toward_empty)
    any_temperature, any_soc = np.ones_like(temperature), np.ones_like(soc)
    return np.asarray(
        overall**2
        + by_temperature**2 * np.kron(temperature, any_soc)
        + by_soc**2 * np.kron(any_temperature, soc)
        + by_both**2 * np.kron(temperature, soc)
    )


class PriorTables:
    """A prior model's tables on the fit's grids, stretched so that both are empty at the same place."""

    def __init__(self, prior: CellModel, shape: Shape) -> None:
        self._records = [prior.at(temperature_c)[0] for temperature_c in TEMPERATURES_C]
        self.knots = 1 - (1 - prior.knots) * (1 - shape.empty_soc) / (1 - prior.knots[0])

    def field(self, name: str) -> Floats:
        return np.array([record[name] for record in self._records])

    def on(self, soc: Floats, rows: Floats) -> Floats:
        return np.array([extend(soc, self.knots, row[: len(self.knots)]) for row in rows])

    def series_ohm(self, current_a: float) -> Floats:
        shares = np.zeros(len(self._records[0]["set_current_a"]))
        blend_currents(self._records[0], current_a, shares)
        return np.asarray(np.einsum("j,tjk->tk", shares, self.field("series_ohm")))

    def branch_shares(self, time_constants_s: Floats) -> Floats:
        """How the prior's branches are dealt out to the fit's: by nearness of time constant."""
        theirs_s = self._records[0]["time_constant_s"][: self._records[0]["branches"]]
        nearness = np.exp(-(np.subtract.outer(np.log(time_constants_s), np.log(theirs_s)) ** 2)) + 1e-6
        return np.asarray(nearness / nearness.sum(axis=0))


def cell_unknowns(prior: CellModel, chemistry: Chemistry, shape: Shape) -> Unknowns:
    tables, unknowns = PriorTables(prior, shape), Unknowns()
    table_soc, temperature = shape.table_soc, _alike(TEMPERATURES_C, 40)

    def logarithm(rows: Floats) -> Floats:
        return np.log(np.maximum(tables.on(table_soc, rows), 1e-9))

    ocv_v = tables.on(shape.curve_soc, tables.field("ocv_v"))
    slope_v = abs(np.gradient(ocv_v.mean(axis=0), shape.curve_soc))
    spread_v = np.minimum(
        1.5 * chemistry.spread_v + 0.02 * slope_v,
        np.where(shape.curve_soc < 0.5, 0.3, 3 * chemistry.spread_v),
    )
    drift_v = np.minimum(0.003 + 0.004 * slope_v, np.where(shape.curve_soc < 0.5, 0.05, 0.005))
    points = np.arange(len(spread_v))
    covariance = np.kron(np.ones_like(temperature), np.outer(spread_v, spread_v) * _alike(points, 6))
    by_stretch_v = tables.field("stretch_sd")[0] * np.minimum(slope_v * shape.curve_soc, _MOST_BY_STRETCH_V)
    by_stretch_v *= shape.curve_soc < LAST_STRETCHED_SOC
    covariance += np.kron(np.ones_like(temperature), np.outer(by_stretch_v, by_stretch_v))
    # Open-circuit voltage is close to linear in temperature. Left freer, it trades off against resistance
    # wherever a temperature has only a steady load.
    warmth = (np.array(TEMPERATURES_C) - 20) / 30
    linear = np.outer(warmth, warmth) + 0.1**2 * temperature
    covariance += np.kron(linear, np.outer(drift_v, drift_v) * _alike(points, 6))
    unknowns.add("ocv", ocv_v, covariance)
    # Hysteresis and the curve trade off freely, so it is held close to the prior.
    unknowns.add(
        "hysteresis",
        logarithm(tables.field("hysteresis_v")),
        _table_covariance(0.1, 0.05, chemistry.hysteresis_shape_sd, 0.015),
    )
    unknowns.add("span", np.log(tables.field("hysteresis_span")[0]), 0.02**2)
    fade_per_s = tables.field("hysteresis_fade_per_s")[0]
    unknowns.add("fade", np.log(fade_per_s or NO_FADE_PER_S), 0.5**2)
    unknowns.add(
        "efficiency", prior.file.charge_efficiency, (0.001 + (1 - chemistry.charge_efficiency) / 2) ** 2
    )

    series = np.array([logarithm(tables.series_ohm(current_a)) for current_a in shape.set_currents_a])
    by_current = _alike(np.arcsinh(shape.set_currents_a / shape.capacity_ah), 2)
    covariance = np.kron(np.ones_like(by_current), _table_covariance(1.5, 0.5, 0.3, 0.08))
    covariance += np.kron(by_current, _table_covariance(0.05, 0.1, 0.03, 0.03))
    charging = np.outer(shape.set_currents_a > 0, shape.set_currents_a > 0) * (1 + np.eye(len(series))) / 2
    covariance += chemistry.charging_ohm_sd**2 * np.kron(charging, _table_covariance(1.0, 0.2, 0.6, 0.05))
    if not shape.has_series_resistance:
        series, covariance = series - 20, 1e-6 * covariance
    unknowns.add("series", series, covariance)

    shares = tables.branch_shares(shape.time_constants_s)
    theirs = shares.shape[1]
    branch_ohm = np.einsum("ab,tbk->atk", shares, tables.field("branch_ohm")[:, :theirs])
    each_branch = np.eye(len(shares)) + 0.3
    shape_sd = chemistry.branch_shape_sd
    covariance = np.kron(each_branch, _table_covariance(1.0, 0.5, shape_sd, 0.4 * shape_sd))
    unknowns.add("branch", [logarithm(rows) for rows in branch_ohm], covariance)
    lag_s = np.maximum(shares @ tables.field("lag_s")[:, :theirs].T, 0.01)
    unknowns.add("lag", np.log(lag_s), np.kron(each_branch, 0.3**2 + 0.15**2 * temperature))
    saturating_v = shares @ tables.field("saturating_v")[:, :theirs].T
    if saturating_v.any():
        covariance = np.kron(each_branch, 0.4**2 + 0.2**2 * temperature)
        unknowns.add("saturating", np.log(np.maximum(saturating_v, 1e-6)), covariance)
        unknowns.add("saturation", np.log(tables.field("saturation_a")[0]), 0.001**2)
    unknowns.add("time_constant", np.log(shape.time_constants_s), (0.02 if len(shares) > 2 else 1.0) ** 2)
    return unknowns
