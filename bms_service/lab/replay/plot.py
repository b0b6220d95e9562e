"""The picture that `bms replay --plot` draws."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from bms_service.cells.curves import Floats
from bms_service.lab import figures
from bms_service.lab.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from bms_service.lab.replay.trace import Trace

Panel = Callable[[Axes, Trace, Floats], None]


def _band(axes: Axes, time: Floats, values: list[Floats], colour: str, label: str) -> None:
    likely, low, high = values
    axes.plot(time, likely, color=colour, lw=1, label=label)
    axes.fill_between(time, low, high, color=colour, alpha=0.25, lw=0)


def _soc_band(trace: Trace) -> list[Floats]:
    return [trace[name] for name in ("soc_pct", "soc_low_pct", "soc_high_pct")]


def _soc(axes: Axes, trace: Trace, time: Floats) -> None:
    _band(axes, time, _soc_band(trace), BLUE, "estimate and 95 % interval")
    if np.isfinite(reference := trace["reference_soc_pct"]).any():
        axes.plot(time, reference, "--", color="black", lw=1, label="reference")
    if (shown := trace["board_soc_pct"] < 110).any():
        axes.plot(time[shown], trace["board_soc_pct"][shown], color=ORANGE, lw=0.8, label="the board's own")
    figures.tidy(axes, "SOC (%)")


def _soc_error(axes: Axes, trace: Trace, time: Floats) -> None:
    errors = [values - trace["reference_soc_pct"].clip(0, 100) for values in _soc_band(trace)]
    _band(axes, time, errors, BLUE, "estimate less reference")
    axes.axhline(0, color="black", lw=0.8)
    figures.zoom(axes, np.array(errors))
    figures.tidy(axes, "Error (points)")


def _voltage(axes: Axes, trace: Trace, time: Floats) -> None:
    axes.plot(time, trace["voltage_v"], color=GREY, lw=1.2, label="measured")
    axes.plot(time, trace["predicted_voltage_v"], color=ORANGE, lw=0.5, label="model, before each correction")
    figures.tidy(axes, "Pack voltage (V)")


def _residual(axes: Axes, trace: Trace, time: Floats) -> None:
    residual_mv = 1e3 * (trace["voltage_v"] - trace["predicted_voltage_v"]) / trace["series"]
    axes.plot(time, residual_mv, color=ORANGE, lw=0.5, label="measured less model")
    figures.zoom(axes, residual_mv)
    figures.tidy(axes, "Residual (mV a cell)")


def _current(axes: Axes, trace: Trace, time: Floats) -> None:
    axes.plot(time, trace["current_a"], color=GREY, lw=0.6, label="positive charges")
    figures.tidy(axes, "Current (A)")


def _power(axes: Axes, trace: Trace, time: Floats) -> None:
    for direction, colour in (("discharge", RED), ("charge", GREEN)):
        powers_w = [trace[f"{direction}_power{end}_w"] for end in ("", "_low", "_high")]
        _band(axes, time, powers_w, colour, f"to {direction}")
    figures.tidy(axes, "Power available (W)")


def _time_left(axes: Axes, trace: Trace, time: Floats) -> None:
    time_s, expected_s = trace["time"], trace["eod_s"]
    true_s = np.array([*trace.ends_s, np.nan])[np.searchsorted(trace.ends_s, time_s)] - time_s
    top_s = np.nanmax(
        [1.5 * np.nanpercentile(np.fmax(expected_s, trace["eod_low_s"]), 95), *1.2 * true_s, 1.0]
    )
    unit_s, unit = figures.time_axis(top_s)
    axes.plot(time, expected_s / unit_s, color=PURPLE, lw=1, label="forecast")
    for low, high, alpha, label in (
        ("eod_25_s", "eod_75_s", 0.4, "50 %"),
        ("eod_low_s", "eod_high_s", 0.2, "95 %"),
    ):
        high_s = np.nan_to_num(trace[high], nan=top_s)  # no high end: many paths never end
        axes.fill_between(
            time, trace[low] / unit_s, high_s / unit_s, color=PURPLE, alpha=alpha, lw=0, label=label
        )
    if trace.ends_s:
        axes.plot(time, true_s / unit_s, "--", color="black", lw=1, label="true")
    axes.set_ylim(0, top_s / unit_s)
    figures.tidy(axes, f"Time left ({unit})")


def draw_replay(trace: Trace, title: str, path: Path) -> None:
    panels: list[tuple[Panel, float]] = [(_soc, 2.4)]
    if np.isfinite(trace["reference_soc_pct"]).any():
        panels.append((_soc_error, 1.3))
    panels += [(_voltage, 1.6), (_residual, 1.2), (_current, 1.0), (_power, 1.6)]
    if np.isfinite(trace["eod_low_s"]).any():
        panels.append((_time_left, 1.8))
    heights = [height for _, height in panels]
    figure = figures.titled_figure(title, 11, sum(heights) + 1.5)
    unit_s, unit = figures.time_axis(trace["time"][-1])
    for axes, (draw, _) in zip(
        figure.subplots(len(panels), sharex=True, height_ratios=heights), panels, strict=True
    ):
        draw(axes, trace, trace["time"] / unit_s)
    figure.axes[-1].set_xlabel(f"Time ({unit})")
    figures.save(figure, path)
