"""What every plot shares. Figures are drawn without pyplot, so no display is needed."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bms_service.errors import InputError
from bms_service.text_files import replacing

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#777777",
)
_FORMATS = ("png", "svg", "pdf")


def picture_format(path: Path) -> str:
    name = path.suffix.lstrip(".").lower()
    if name not in _FORMATS:
        raise InputError(f"cannot draw {path}; end its name with .png, .svg or .pdf")
    return name


def titled_figure(title: str, width_in: float, height_in: float) -> Figure:
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def tidy(axes: Axes, y_label: str) -> None:
    """Grid, label, and a legend above the data."""
    axes.set_ylabel(y_label)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, frameon=False, fontsize="small")


def time_axis(span_s: float) -> tuple[float, str]:
    """The seconds in a unit that suits the span, and that unit's name."""
    for unit_s, name in ((86400.0, "days"), (3600.0, "h"), (60.0, "min")):
        if span_s >= 4 * unit_s:
            return unit_s, name
    return 1.0, "s"


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file's name may be in any script
        figure.savefig(file, format=picture_format(path), dpi=110)


def zoom(axes: Axes, errors: NDArray[np.float64]) -> None:
    """Centre on 0, and let the rare extremes of a start or an end run off the panel."""
    known = np.abs(errors[np.isfinite(errors)])
    if known.any():
        reach = min(1.1 * known.max(), 2 * np.percentile(known, 98)) or known.max()
        axes.set_ylim(-reach, reach)
