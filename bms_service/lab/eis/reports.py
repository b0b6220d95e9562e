"""What `bms eis` prints and writes."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from bms_service.lab.eis.circuit import CircuitFit
from bms_service.lab.eis.model import METHODS, SocModel
from bms_service.lab.output import text_table
from bms_service.text_files import replacing

if TYPE_CHECKING:
    from bms_service.lab.eis.training import Training

Record = dict[str, str | float | None]


def fit_records(fits: Sequence[CircuitFit]) -> list[Record]:
    return [
        {
            "spectrum": fit.spectrum.name,
            "soc_pct": fit.spectrum.soc_pct,
            "voltage_v": fit.spectrum.voltage_v,
            **{name: getattr(fit.circuit, name) for name in ("re_ohm", "c_f", "rct_ohm", "qd", "n", "l_h")},
            "residual_pct": fit.residual_pct,
            "on_bounds": " ".join(fit.on_bounds),
        }
        for fit in fits
    ]


def prediction_records(fits: Sequence[CircuitFit], model: SocModel) -> list[Record]:
    features = model.features_of(fits)
    predicted = model.predict(features)
    return [
        {
            "spectrum": fit.spectrum.name,
            **{f"{method}_soc_pct": round(float(predicted[method][at]), 1) for method in METHODS},
            "labelled_soc_pct": fit.spectrum.soc_pct,
            "residual_pct": fit.residual_pct,
            "unlike_training": ", ".join(model.unfamiliar(features[at])),
        }
        for at, fit in enumerate(fits)
    ]


def table_of(records: Sequence[Record]) -> str:
    rows = [
        [f"{v:.4g}" if isinstance(v, float) else str(v or "") for v in record.values()] for record in records
    ]
    return text_table(list(records[0]), rows)


def write_csv(records: Sequence[Record], path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    for record in records:  # a spreadsheet would run a name that starts like a formula
        writer.writerow(
            f"'{v}" if isinstance(v, str) and v.startswith(tuple("=+-@\t\r")) else v for v in record.values()
        )
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def fit_summary(fits: Sequence[CircuitFit]) -> str:
    residuals = [fit.residual_pct for fit in fits]
    line = f"Spectra: {len(fits)}. Residual: median {median(residuals):.2f} % of |Z|"
    line += f", largest {max(residuals):.2f} %."
    if median(residuals) > 2:
        line += " The circuit fits poorly, so its parameters describe the curve but not the cell's physics."
    if mirrored := sum(fit.spectrum.was_mirrored for fit in fits):
        line += f" In {mirrored}, the imaginary part has the wrong sign for a cell, so it was taken as -Im Z."
    if unclear := next((fit.spectrum for fit in fits if fit.spectrum.other_soc_pct is not None), None):
        line += (
            f"\nWarning: {unclear.name!r} was taken for an SOC of {unclear.soc_pct:g} %, but may mean "
            f"{unclear.other_soc_pct:g} %. Name such files like soc50pct.csv."
        )
    return line


def training_summary(training: "Training") -> str:
    from bms_service.lab.eis.training import PUBLISHED_RMSE_PCT

    rows = []
    for method in METHODS:
        shuffled = training.shuffled[method]
        left_out = f"{training.left_out_cell[method].rmse_pct:.2f}" if training.left_out_cell else "one cell"
        rows.append(
            [
                method,
                f"{shuffled.rmse_pct:.2f}",
                f"{shuffled.median_error_pct:.2f}",
                f"{shuffled.r_squared:.3f}",
                left_out,
                f"{PUBLISHED_RMSE_PCT[method]}",
            ]
        )
    header = [
        "In SOC points",
        "Five-fold RMSE",
        "Median error",
        "R^2",
        "Left-out-cell RMSE",
        "Published RMSE",
    ]
    return f"Features: {', '.join(training.model.features)}.\n\n{text_table(header, rows)}"
