"""The other layered oxides that a generic cell may turn out to be. Owners seldom know which they have."""

from functools import cache

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.files import load_cell
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel

KIN = 2
# Most measured curves are of cells rich in nickel. The INR18650-20R's stands for those with less.
_KIN_OF = {"nmc": ("lco", "inr18650-20r"), "nca": ("lco", "inr18650-20r"), "lco": ("nmc", "inr18650-20r")}
_KNEE_SHARE = 0.1  # under it, makes of one kind differ as much as the kinds do


def _curve_v(model: CellModel, shares: Floats) -> Floats:
    """At these shares of the way from its empty to its full."""
    soc = model.knots
    ocv_v = model.at(ROOM_TEMPERATURE_C)["ocv_v"][0, : len(soc)]
    return np.asarray(np.interp(soc[0] + shares * np.ptp(soc), soc, ocv_v))


@cache
def _builtin(name: str) -> CellModel:
    return CellModel(load_cell(name))


def towards_kin_v(model: CellModel) -> Floats:
    """A column for each: its curve less the model's, on the model's knots. Zeros for a cell with no kin."""
    file, soc = model.file, model.knots
    if not file.generic or file.chemistry not in _KIN_OF:
        return np.zeros((len(soc), KIN))
    shares = np.maximum((soc - soc[0]) / np.ptp(soc), _KNEE_SHARE)
    curves_v = [_curve_v(_builtin(name), shares) for name in _KIN_OF[file.chemistry]]
    return np.transpose(curves_v - _curve_v(model, shares))
