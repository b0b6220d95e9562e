"""Rebuilds the built-in cells from the public datasets: `make cells`, or `make cells ARGS=CHEMISTRY`."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bms_service.cells.curves import extend
from bms_service.cells.files import BUILTIN_FOLDER, cell_text
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.cells.schema import CellFile, Limits
from bms_service.lab.fit import lead_acid
from bms_service.lab.fit.chemistry import SATURATION_C, TEMPERATURES_C, first_guess
from bms_service.lab.fit.curves import (
    SOC,
    Consensus,
    MeasuredCurve,
    completed,
    plain_consensus,
    read_curves,
    stretched_consensus,
)
from bms_service.lab.fit.fitting import fit_cell
from bms_service.lab.fit.generic import Makes, generalise, mean_of
from bms_service.lab.logs import Log, read_log


@dataclass(frozen=True)
class Source:
    folder: str
    chemistry: str
    capacity_ah: float
    weight: float = 1.0
    """In its family's generic cell."""
    credit: str | None = None
    """Given for those that are shipped as cells of their own."""
    voltages_v: tuple[float, float] = (2.5, 4.2)

    @property
    def name(self) -> str:
        return Path(self.folder).name

    def logs(self, datasets: Path) -> dict[str, Log]:
        """Never those under `test/`, which are for judging."""
        folder = datasets / self.folder
        return {
            path.stem: read_log(path) for path in sorted([*folder.glob("fit/*"), *folder.glob("pulses/*")])
        }

    def fit(self, logs: dict[str, Log]) -> CellFile:
        cell = fit_cell(
            logs, self.chemistry, self.capacity_ah, name=self.name, prior=first_guess(self.chemistry)
        ).cell
        voltages = dict(zip(("min_voltage_v", "max_voltage_v"), self.voltages_v, strict=True))
        limits = Limits(**cell.limits.model_dump() | voltages)
        return cell.model_copy(update={"limits": limits, "origin": f"Fitted to data of {self.credit}"})


_CALCE = "CALCE, University of Maryland (Zheng et al., Applied Energy 183, 2016)"
_KOLLMEYER = "P. Kollmeyer (doi:10.17632/wykht8y7tg.1, CC BY 4.0)"
_KAWAKITA = "A. Kawakita de Souza (doi:10.17632/p8kf893yv3.1, CC BY 4.0)"

SOURCES = (
    Source("cells/inr18650-20r", "nmc", 2.0, credit=_CALCE),
    Source("cells/panasonic-18650pf", "nca", 2.9, credit=_KOLLMEYER),
    Source("cells/a123-26650", "lfp", 2.58, credit=_KAWAKITA, voltages_v=(2.0, 3.6)),
)
MAKES = (
    Source("makes/eve-lf280", "lfp", 280.0, weight=6.0),  # most owners have large prismatic cells
    Source("makes/lfp-95ah-burba", "lfp", 95.34),
    Source("makes/lfp-1.2ah-shi", "lfp", 1.2),
    Source("makes/dmegc-inr18650", "nmc", 2.6),
    Source("makes/lg-m50", "nmc", 5.0),
    Source("makes/panasonic-ncr18650bd", "nca", 3.0),
    Source("makes/sony-vtc5a", "nca", 2.5),
    Source("makes/hakadi-na-18650", "sodium-ion", 1.5, voltages_v=(1.5, 4.1)),
    Source("makes/lead-acid-17ah-sulzer", "lead-acid", 17.0, voltages_v=(1.75, 2.5)),
)
GENERIC_CELLS = ("lfp", "nmc", "nca", "lco", "sodium-ion", "lead-acid")
_LAYERED_OXIDES = ("nmc", "nca")
_SLOW_LFP, _SLOW_LFP_C, _RESTED_LFP = "eve-lf280", 0.05, "lfp-95ah-burba"
_SECOND_LEAD_ACID, _SECOND_LEAD_ACID_C, _SECOND_LEAD_ACID_DEPTH = "lead-acid-100ah-universal", 0.1, 0.923
_SECOND_LEAD_ACID_SHARE = 1 / 3  # it is one discharge, with a doubtful axis


def _origin(curves: list[MeasuredCurve], makes: Makes) -> str:
    return (
        f"Generic, from the curves of {len(curves)} and the logs of {len(makes)} make(s); see docs/fitting.md"
    )


def _generic_lfp(curves: list[MeasuredCurve], makes: Makes) -> CellFile:
    """The gap between a slow charge and discharge is part hysteresis, which a rested curve shows alone.

    What the fitted resistances leave of the rest saturates, and builds up as quickly as their drops do.
    """
    by_name = {curve.name: curve for curve in curves}
    slow, room = by_name[_SLOW_LFP], TEMPERATURES_C.index(ROOM_TEMPERATURE_C)
    polarisation_v = float(np.median(slow.half_gap_v - by_name[_RESTED_LFP].half_gap_v))
    ohm = mean_of(makes, "series_ohm")[room] + mean_of(makes, "branch_ohm")[room].sum()
    saturating_v = (polarisation_v - _SLOW_LFP_C * ohm) / np.arcsinh(_SLOW_LFP_C / SATURATION_C)
    return generalise(
        "lfp",
        stretched_consensus(curves, slow),
        makes,
        _origin(curves, makes),
        half_gap_v=np.interp(np.clip(SOC, 0.05, 0.95), SOC, slow.half_gap_v) - polarisation_v,
        more_saturating_v=max(saturating_v - mean_of(makes, "saturating_v")[room].sum(), 0.0),
    )


def _fitted_curve(cell: CellFile) -> Consensus:
    """For a chemistry whose only curves were taken under load, which the fit has taken out."""
    model = CellModel(cell)
    ocv_v = extend(SOC, model.knots, model.at(ROOM_TEMPERATURE_C)[0]["ocv_v"][: len(model.knots)])
    return Consensus(ocv_v, np.zeros(len(SOC)))


def _generic_lead_acid(curves: list[MeasuredCurve], makes: Makes) -> CellFile:
    """The fitted make's curve, moved towards the level of a second make's loaded one."""
    ((make, _),) = makes
    second = next(curve for curve in curves if curve.name == _SECOND_LEAD_ACID)
    soc = 1 - _SECOND_LEAD_ACID_DEPTH * (1 - SOC)
    gap_v = np.median(second.discharge_v - lead_acid.steady_discharge_v(make, soc, _SECOND_LEAD_ACID_C))
    curve = Consensus(
        _fitted_curve(make).ocv_v + _SECOND_LEAD_ACID_SHARE * gap_v, np.full(len(SOC), abs(gap_v) / 2)
    )
    # The lag stands for all slow polarisation: with larger branches too, a load would drop more than it does.
    cell = lead_acid.with_own_losses(generalise("lead-acid", curve, makes, _origin(curves, makes)))
    return lead_acid.with_surface_charge(lead_acid.with_collapse(lead_acid.with_any_acid(cell)))


def _lenders(chemistry: str) -> tuple[str, ...]:
    """The chemistries whose logs give this one its dynamics."""
    return _LAYERED_OXIDES if chemistry in (*_LAYERED_OXIDES, "lco") else (chemistry,)


def generic_cell(chemistry: str, curves: list[MeasuredCurve], fitted: Mapping[Source, CellFile]) -> CellFile:
    """Layered oxides are pooled, as few sources say which one they have; its own kind counts double."""
    family = _LAYERED_OXIDES if chemistry in _LAYERED_OXIDES else (chemistry,)
    curves = [curve for curve in curves if curve.chemistry in family]
    makes = [
        (cell, source.weight) for source, cell in fitted.items() if source.chemistry in _lenders(chemistry)
    ]
    if chemistry == "lfp":
        return _generic_lfp(curves, makes)
    if chemistry == "lead-acid":
        return _generic_lead_acid(curves, makes)
    if chemistry == "sodium-ion":
        return generalise(chemistry, _fitted_curve(makes[0][0]), makes, _origin(curves, makes))
    if chemistry == "lco":
        curves = completed(curves)
    weights = [1.0 + (curve.chemistry == chemistry) for curve in curves]
    return generalise(chemistry, plain_consensus(curves, weights), makes, _origin(curves, makes))


def main() -> None:
    datasets = Path(os.environ.get("BMS_DATASETS", ""))
    if not (datasets / "cells").is_dir():
        sys.exit("error: set BMS_DATASETS to the folder of public datasets; see docs/accuracy.md")
    names = sys.argv[1:] or GENERIC_CELLS
    if not set(names) <= set(GENERIC_CELLS):
        sys.exit(f"error: choose from {', '.join(GENERIC_CELLS)}")
    needed = {lender for name in names for lender in _lenders(name)}
    fitted = {each: each.fit(each.logs(datasets)) for each in (*SOURCES, *MAKES) if each.chemistry in needed}
    curves = read_curves(datasets / "curves")
    generic = [generic_cell(name, curves, fitted) for name in names]
    for cell in (*(fitted[source] for source in SOURCES if source.chemistry in names), *generic):
        (BUILTIN_FOLDER / f"{cell.name}.toml").write_text(cell_text(cell), encoding="utf-8")
        print("wrote", cell.name)


if __name__ == "__main__":
    main()
