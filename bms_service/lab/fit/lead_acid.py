"""What lead-acid has and lithium has not, put in the terms of the same circuit."""

import numpy as np

from bms_service.cells.curves import Floats, extend, points
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.cells.schema import CellFile, Curve, SeriesResistance

CHARGE_C = np.array([0.01, 0.035, 0.1, 0.25])
CHARGE_SPREAD_C = 0.4 * CHARGE_C
"""The charging currents at which series resistance is tabulated: a tail is as usual as a bulk charge."""

_DIFFUSION_LAG_S, _DIFFUSION_K = 1500.0, 3000.0
_TAFEL_V, _EMPTY_EXCHANGE_C, _FULL_EXCHANGE_C = 0.08, 0.2, 0.002
_SURFACE_SOC, _SURFACE_V = 0.01, 0.12
_COLLAPSE_SOC, _COLLAPSE_V = np.array([-0.12, -0.09, -0.05]), np.array([-0.25, -0.1, -0.03])


def with_own_losses(cell: CellFile) -> CellFile:
    """Of a 1 Ah cell with one series table.

    Acid reaches the pores slowly, the more so in the cold, so the slowest branch lags far. And a charge needs
    ever more voltage as the sulphate runs out.
    """
    resistance = cell.resistance
    (plain,) = resistance.series
    soc = np.array(resistance.soc_pct) / 100
    exchange_c = _FULL_EXCHANGE_C + _EMPTY_EXCHANGE_C * (1 - soc)
    series = [plain]
    for rate_c, spread_c in zip(CHARGE_C, CHARGE_SPREAD_C, strict=True):
        ohm = np.array(plain.ohm) + _TAFEL_V * np.arcsinh(rate_c / exchange_c) / rate_c
        series.append(SeriesResistance(current_a=rate_c, spread_a=spread_c, ohm=ohm.round(3).tolist()))
    coldness = 1 / (np.array(cell.temperatures_c) + 273.15) - 1 / (ROOM_TEMPERATURE_C + 273.15)
    lag_s = (_DIFFUSION_LAG_S * np.exp(_DIFFUSION_K * coldness)).round().tolist()
    branches = [*resistance.branch[:-1], resistance.branch[-1].model_copy(update={"lag_s": lag_s})]
    resistance = resistance.model_copy(update={"series": series, "branch": branches})
    return cell.model_copy(update={"resistance": resistance})


def with_any_acid(cell: CellFile) -> CellFile:
    """Lithium's makes agree at full. These differ there too, by the strength of their acid."""
    noise = cell.noise
    sd_v = np.array(noise.voltage_sd_v)
    middle = int(np.searchsorted(np.array(noise.soc_pct), 50))
    sd_v[:, middle:] = sd_v[:, middle : middle + 1]
    return cell.model_copy(update={"noise": noise.model_copy(update={"voltage_sd_v": sd_v.tolist()})})


def _with_curve(cell: CellFile, soc: Floats, rows_v: Floats) -> CellFile:
    voltage_v = np.squeeze(rows_v).round(4).tolist()
    return cell.model_copy(update={"ocv": Curve(soc_pct=(100 * soc).round(2).tolist(), voltage_v=voltage_v)})


def with_surface_charge(cell: CellFile) -> CellFile:
    """A steep knee just past full, where a floating cell sits. No count can run far up it."""
    soc, rows_v = points(cell.ocv)
    return _with_curve(
        cell, np.append(soc, soc[-1] + _SURFACE_SOC), np.hstack([rows_v, rows_v[:, -1:] + _SURFACE_V])
    )


def with_collapse(cell: CellFile) -> CellFile:
    """A knee just past the rated capacity. A heavy load or the cold takes the surface there sooner."""
    soc, rows_v = points(cell.ocv)
    return _with_curve(cell, np.append(_COLLAPSE_SOC, soc), np.hstack([rows_v[:, :1] + _COLLAPSE_V, rows_v]))


def steady_discharge_v(
    cell: CellFile, soc: Floats, rate_c: float, temperature_c: float = ROOM_TEMPERATURE_C
) -> Floats:
    """The voltage under a load that has lasted for hours."""
    model = CellModel(cell, 1.0)
    record, knots = model.at(temperature_c)[0], len(model.knots)
    ohm = record["series_ohm"][0] + record["branch_ohm"].sum(axis=0)
    loaded_v = record["ocv_v"] - record["hysteresis_v"] - rate_c * ohm
    loaded_v -= record["saturating_v"].sum() * np.arcsinh(rate_c / record["saturation_a"])
    return extend(soc - record["lag_s"].sum() * rate_c / 3600, model.knots, loaded_v[:knots])
