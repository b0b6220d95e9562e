"""Trains the forest and the neighbours, and judges both on spectra left out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import LeaveOneGroupOut, RepeatedKFold

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.eis.circuit import CircuitFit
from bms_service.lab.eis.features import (
    VOLTAGE,
    all_features,
    features_of,
    robust_features,
    shared_frequencies_hz,
)
from bms_service.lab.eis.model import FORMAT, METHODS, VERSION, SocModel, Tree

PUBLISHED_RMSE_PCT = {"forest": 7.88, "neighbours": 6.18}
"""Paccha Herrera (2026), by shuffled five-fold validation on IFR14500 cells."""

_TREES, _FOLDS = 100, 5
_SHUFFLES = 4  # with few spectra, one shuffle's error is largely luck
_FEWEST_SPECTRA = 10
_CLEARLY_BETTER = 0.75


@dataclass(frozen=True)
class Score:
    rmse_pct: float
    median_error_pct: float
    r_squared: float


@dataclass(frozen=True)
class Training:
    model: SocModel
    shuffled: dict[str, Score]
    left_out_cell: dict[str, Score] | None


@dataclass(frozen=True)
class Examples:
    names: list[str]
    frequencies_hz: list[float]
    features: Floats
    soc_pct: Floats

    def rows(self, rows: NDArray[np.intp]) -> "Examples":
        return replace(self, features=self.features[rows], soc_pct=self.soc_pct[rows])

    def only(self, names: Sequence[str]) -> "Examples":
        kept = [name for name in names if name in self.names]
        return replace(self, names=kept, features=self.features[:, [self.names.index(name) for name in kept]])


def learn(examples: Examples) -> SocModel:
    """On the robust features, unless the others do clearly better on spectra that a tree did not see."""
    whole, whole_error_pct = grow(examples)
    robust_examples = examples.only(robust_features(examples.frequencies_hz))
    if len(robust_examples.names) < 2:
        return whole
    robust, robust_error_pct = grow(robust_examples)
    return whole if whole_error_pct < _CLEARLY_BETTER * robust_error_pct else robust


def grow(given: Examples) -> tuple[SocModel, float]:
    """The model, and its forest's out-of-bag RMSE."""
    features, soc_pct = given.features, given.soc_pct
    lower, centre, upper = np.percentile(features, [25, 50, 75], axis=0)
    scale = np.where(np.ptp(features, axis=0) > 0, upper - lower + 0.01 * features.std(axis=0), 1.0)
    examples = (features - centre) / scale
    forest = RandomForestRegressor(_TREES, oob_score=True, random_state=0).fit(examples, soc_pct)
    trees = [
        Tree(
            *(
                a.tolist()
                for a in (t.feature, t.threshold, t.children_left, t.children_right, t.value.ravel())
            )
        )
        for t in (estimator.tree_ for estimator in forest.estimators_)
    ]
    model = SocModel(
        FORMAT,
        VERSION,
        given.names,
        centre.tolist(),
        scale.tolist(),
        examples.tolist(),
        soc_pct.tolist(),
        forest.feature_importances_.tolist(),
        trees,
        frequencies_hz=given.frequencies_hz,
    )
    return model, _score(forest.oob_prediction_ - soc_pct, soc_pct).rmse_pct


def _validate(
    examples: Examples, splits: Iterable[tuple[NDArray[np.intp], NDArray[np.intp]]]
) -> dict[str, Score]:
    """Each fold chooses its own features, so that the choice is judged too."""
    errors: dict[str, list[float]] = {method: [] for method in METHODS}
    for kept, left_out in splits:
        model = learn(examples.rows(kept))
        unseen = examples.rows(left_out).only(model.features)
        for method, predicted in model.predict(unseen.features).items():
            errors[method] += (predicted - unseen.soc_pct).tolist()
    return {method: _score(np.array(each), examples.soc_pct) for method, each in errors.items()}


def _score(errors_pct: Floats, soc_pct: Floats) -> Score:
    square = float(np.mean(errors_pct**2))
    return Score(
        square**0.5, float(np.median(np.abs(errors_pct))), 1 - square / (float(soc_pct.var()) or 1.0)
    )


def _labels_pct(fits: Sequence[CircuitFit]) -> Floats:
    for fit in fits:
        if fit.spectrum.soc_pct is None:
            raise InputError(
                f"{fit.spectrum.name!r} has no SOC; add an SOC column, or name it like cell_soc50.csv"
            )
    soc_pct = np.array([fit.spectrum.soc_pct for fit in fits])
    if len(fits) < _FEWEST_SPECTRA or len(set(soc_pct)) < 3:
        raise InputError(
            f"training needs {_FEWEST_SPECTRA} spectra at 3 or more SOCs, and has {len(fits)} at "
            f"{len(set(soc_pct))}; measure a sweep every 5 or 10 % of SOC"
        )
    if soc_pct.max() <= 1:
        raise InputError("no SOC is above 1; give it in percent, or name its column 'SOC (fraction)'")
    return soc_pct


def train(fits: Sequence[CircuitFit], use_voltage: bool = True) -> Training:
    soc_pct = _labels_pct(fits)
    has_voltage = use_voltage and any(fit.spectrum.voltage_v is not None for fit in fits)
    frequencies_hz = shared_frequencies_hz(fits)
    names = [name for name in all_features(frequencies_hz) if has_voltage or name != VOLTAGE]
    features = features_of(fits, names, frequencies_hz)
    examples = Examples(names, frequencies_hz, features, soc_pct)
    folds = RepeatedKFold(n_splits=_FOLDS, n_repeats=_SHUFFLES, random_state=0).split(features)
    shuffled, left_out_cell = _validate(examples, folds), None
    cells = [fit.spectrum.cell for fit in fits]
    if all(len(cells) - cells.count(cell) >= _FOLDS for cell in set(cells)):
        left_out_cell = _validate(examples, LeaveOneGroupOut().split(features, groups=cells))
    rmse_pct = {method: score.rmse_pct for method, score in (left_out_cell or shuffled).items()}
    return Training(msgspec.structs.replace(learn(examples), rmse_pct=rmse_pct), shuffled, left_out_cell)
