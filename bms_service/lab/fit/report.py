"""The picture of a fit."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from bms_service.cells.model import CellModel
from bms_service.lab.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    save,
    tidy,
    titled_figure,
    zoom,
)
from bms_service.lab.fit.fitting import Fit

_KIND_COLOURS = {
    "dynamic": BLUE,
    "daily use": SKY,
    "pulse test": ORANGE,
    "constant current": PURPLE,
    "slow cycle": GREEN,
}
_COLD_TO_HOT = (PURPLE, BLUE, SKY, GREEN, ORANGE, RED)


def _draw_logs(fit: Fit, voltage: Axes, residual: Axes, coverage: Axes) -> None:
    labelled = set()
    for run, response, left_out_v in zip(
        fit.runs, fit.solution.responses, fit.solution.left_out_residuals_v, strict=True
    ):
        style = {
            "color": _KIND_COLOURS[run.kind],
            "marker": ".",
            "markersize": 1.5,
            "linestyle": "",
            "rasterized": True,
        }
        label = None if run.kind in labelled else run.kind
        labelled.add(run.kind)
        voltage.plot(100 * response.soc, run.run.voltage_v[run.rows], alpha=0.3, **style)  # type: ignore[arg-type]
        residual.plot(100 * response.soc, 1e3 * left_out_v, alpha=0.3, **style)  # type: ignore[arg-type]
        coverage.plot(
            100 * response.soc, run.run.temperature_c[run.rows], color=_KIND_COLOURS[run.kind], label=label
        )
    zoom(residual, 1e3 * np.concatenate(fit.solution.left_out_residuals_v))
    coverage.set_ylim(-25, 55)


def draw_fit(fit: Fit, path: Path) -> None:
    figure = titled_figure(f"{fit.cell.name}: {fit.cell.chemistry}, {fit.capacity_ah:g} Ah", 13, 11)
    (voltage, residual), (series, branches), (noise, coverage) = figure.subplots(3, 2, sharex=True)
    _draw_logs(fit, voltage, residual, coverage)

    model = CellModel(fit.cell)
    soc_pct, knots = 100 * model.knots, slice(len(model.knots))
    typical = model.at(float(np.median(np.concatenate([run.run.temperature_c for run in fit.runs]))))[0]
    ocv_v, hysteresis_v = typical["ocv_v"][knots], typical["hysteresis_v"][knots]
    voltage.plot(soc_pct, ocv_v, color="black", label="open circuit", zorder=3)
    voltage.fill_between(
        soc_pct,
        ocv_v - hysteresis_v,
        ocv_v + hysteresis_v,
        color=GREY,
        alpha=0.5,
        label="hysteresis",
        zorder=3,
    )
    for temperature_c, colour in zip(fit.cell.temperatures_c, _COLD_TO_HOT, strict=True):
        tables = model.at(temperature_c)[0]
        curves = (tables["series_ohm"][1], tables["branch_ohm"].sum(axis=0), tables["voltage_sd_v"])
        for axes, curve in zip((series, branches, noise), curves, strict=True):
            axes.semilogy(soc_pct, 1e3 * curve[knots], color=colour, label=f"{temperature_c:g} C")

    for axes in (series, branches, noise):
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        axes.yaxis.set_minor_formatter("{x:g}")
    tidy(voltage, "Cell voltage, V")
    tidy(residual, "Residual on left-out rows, mV a cell")
    tidy(series, "Series resistance, mΩ")
    tidy(branches, "RC branches together, mΩ")
    tidy(noise, "Model's deviation, mV")
    tidy(coverage, "Temperature of the data, C")
    for axes in (noise, coverage):
        axes.set_xlabel("SOC, %")
    save(figure, path)
