"""The measured curves of many makes, and what a chemistry's have in common."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.cells.stretch import LEAST_STRETCH, MOST_STRETCH, stretched

SOC = np.linspace(0, 1, 401)
_BODY = (SOC > 0.12) & (SOC < 0.88)
_LARGE_AH = 20.0


@dataclass(frozen=True)
class MeasuredCurve:
    """On `SOC`, with NaN for a direction that was not measured."""

    name: str
    chemistry: str
    capacity_ah: float
    charge_v: Floats
    discharge_v: Floats
    lowest_soc: float = 0.0
    """Under this, the voltages are only held."""

    @property
    def half_gap_v(self) -> Floats:
        return (self.charge_v - self.discharge_v) / 2

    def middle_v(self, usual_half_gap_v: Floats) -> Floats:
        """Between the two directions. With only one, the usual gap stands in for its own."""
        guesses_v = [self.charge_v - usual_half_gap_v, self.discharge_v + usual_half_gap_v]
        return np.asarray(np.nanmean(guesses_v, axis=0))


@dataclass(frozen=True)
class Consensus:
    ocv_v: Floats
    sd_v: Floats
    small_cell_stretch: float | None = None


def read_curves(folder: Path) -> list[MeasuredCurve]:
    curves = []
    for name, facts in sorted(json.loads((folder / "index.json").read_text(encoding="utf-8")).items()):
        soc, *branches_v = np.genfromtxt(folder / f"{name}.csv", delimiter=",", skip_header=1).T
        charge_v, discharge_v = (
            np.interp(SOC, soc[known], branch_v[known]) if known.any() else np.full(len(SOC), np.nan)
            for branch_v in branches_v
            for known in [np.isfinite(branch_v)]
        )
        curves.append(
            MeasuredCurve(name, facts["chemistry"], facts["capacity_ah"], charge_v, discharge_v, soc.min())
        )
    return curves


def completed(curves: list[MeasuredCurve]) -> list[MeasuredCurve]:
    """A discharge that stops short of empty goes on in the shape of the one that reaches furthest."""
    longest_v = min(curves, key=lambda curve: curve.lowest_soc).discharge_v
    falls_v = [np.minimum(longest_v - np.interp(curve.lowest_soc, SOC, longest_v), 0) for curve in curves]
    return [
        replace(curve, discharge_v=curve.discharge_v + fall_v)
        for curve, fall_v in zip(curves, falls_v, strict=True)
    ]


def _middles_v(curves: list[MeasuredCurve]) -> Floats:
    gaps_v = [curve.half_gap_v for curve in curves if np.median(curve.half_gap_v) > 0]
    usual_v = np.median(gaps_v, axis=0) if gaps_v else np.zeros(len(SOC))
    return np.array([curve.middle_v(usual_v) for curve in curves])


def plain_consensus(curves: list[MeasuredCurve], weights: list[float]) -> Consensus:
    middles_v = _middles_v(curves)
    mean_v = np.average(middles_v, axis=0, weights=weights)
    return Consensus(mean_v, np.sqrt(np.mean((middles_v - mean_v) ** 2, axis=0)))


def stretched_consensus(curves: list[MeasuredCurve], base: MeasuredCurve) -> Consensus:
    """The base's shape, at the mean stretch of the large cells. The spread is what no stretch explains."""
    base_v = base.middle_v(base.half_gap_v)
    trials = np.arange(LEAST_STRETCH, MOST_STRETCH, 0.005)
    trials_v = np.array([np.interp(SOC, stretched(SOC, stretch), base_v) for stretch in trials])
    stretches, misses_v = [], []
    for middle_v in _middles_v(curves):
        best = (middle_v - trials_v)[:, _BODY].std(axis=1).argmin()
        stretches.append(trials[best])
        miss_v = middle_v - trials_v[best]
        misses_v.append(np.interp(stretched(SOC, trials[best]), SOC, miss_v - miss_v[_BODY].mean()))
    is_large = np.array([curve.capacity_ah >= _LARGE_AH for curve in curves])
    large, small = np.mean(stretches, where=is_large), np.mean(stretches, where=~is_large)
    # A coarse table draws the knees as long ramps, so the median speaks for the spread.
    sd_v = 1.5 * np.median(np.abs(misses_v), axis=0)
    return Consensus(
        np.interp(SOC, stretched(SOC, float(large)), base_v), sd_v, round(float(small / large), 3)
    )
