"""A trained model of SOC: plain data, saved as JSON, and run with numpy alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.eis.circuit import CircuitFit
from bms_service.lab.eis.features import all_features, features_of

FORMAT, VERSION = "bms-service impedance model", 2
MAX_FILE_BYTES = 200_000_000
METHODS = ("forest", "neighbours")
NEIGHBOURS = 2
_LEAF = -1


class Tree(msgspec.Struct, frozen=True):
    """One entry a node, the root first. A row goes left if its feature is at most the threshold."""

    feature: list[int]
    threshold: list[float]
    left: list[int]
    right: list[int]
    soc_pct: list[float]

    def predict(self, row: Sequence[float]) -> float:
        node = 0
        while self.left[node] != _LEAF:
            node = self.left[node] if row[self.feature[node]] <= self.threshold[node] else self.right[node]
        return self.soc_pct[node]

    def is_sound(self, feature_count: int) -> bool:
        size = len(self.left)
        if not size or any(
            len(part) != size for part in (self.feature, self.threshold, self.right, self.soc_pct)
        ):
            return False
        return all(
            left == _LEAF or (node < left < size and node < right < size and 0 <= feature < feature_count)
            for node, (left, right, feature) in enumerate(
                zip(self.left, self.right, self.feature, strict=True)
            )
        )


class Stamp(msgspec.Struct, frozen=True):
    format: str
    version: int


class SocModel(Stamp, frozen=True):
    features: list[str]
    centre: list[float]
    scale: list[Annotated[float, msgspec.Meta(gt=0)]]
    examples: Annotated[list[list[float]], msgspec.Meta(min_length=NEIGHBOURS)]
    """The training spectra's features, less `centre` and over `scale`. The trees split on the same."""
    example_soc_pct: list[float]
    importance: list[Annotated[float, msgspec.Meta(ge=0)]]
    """How much the forest leans on each feature. It weighs the distance to a neighbour."""
    trees: Annotated[list[Tree], msgspec.Meta(min_length=1)]
    rmse_pct: dict[str, float] = {}
    """Each method's error on spectra that were left out."""
    frequencies_hz: list[Annotated[float, msgspec.Meta(gt=0)]] = []
    """Where the measured features are taken. Version 1 had none."""

    def __post_init__(self) -> None:
        count = len(self.features)
        if not count or not set(self.features) <= set(all_features(self.frequencies_hz)):
            raise ValueError("unknown features")
        if any(len(row) != count for row in (self.centre, self.scale, self.importance, *self.examples)):
            raise ValueError("a list of features has the wrong length")
        if len(self.examples) != len(self.example_soc_pct) or not all(t.is_sound(count) for t in self.trees):
            raise ValueError("its examples or trees do not fit together")

    def features_of(self, fits: Sequence[CircuitFit]) -> Floats:
        return features_of(fits, self.features, self.frequencies_hz)

    def predict(self, features: Floats) -> dict[str, Floats]:
        """SOC in percent, by each method."""
        rows = (features - self.centre) / self.scale
        # tanh keeps one extreme feature, as a full LFP cell has, from deciding the distance alone.
        examples, soc_pct = np.tanh(self.examples), np.array(self.example_soc_pct)
        nearest = [
            np.argsort(np.square(examples - np.tanh(row)) @ self.importance, kind="stable")[:NEIGHBOURS]
            for row in rows
        ]
        single = rows.astype(np.float32).tolist()  # the precision at which the trees were grown
        return {
            "forest": np.array([[tree.predict(row) for tree in self.trees] for row in single]).mean(axis=1),
            "neighbours": soc_pct[nearest].mean(axis=1),
        }

    def unfamiliar(self, features: Floats) -> list[str]:
        """The features of one spectrum that lie well outside all that the model has seen."""
        row, examples = (features - self.centre) / self.scale, np.array(self.examples)
        beyond = np.maximum(examples.min(axis=0) - row, row - examples.max(axis=0))
        return [name for name, spreads in zip(self.features, beyond, strict=True) if spreads > 2]


def load_model(path: Path) -> SocModel:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is over 200 MB, so it is no impedance model; make one with bms eis train")
    try:
        text = path.read_text(encoding="utf-8-sig")
        stamp = msgspec.json.decode(text, type=Stamp)
        if stamp.format == FORMAT and stamp.version <= VERSION:
            return msgspec.json.decode(text, type=SocModel)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is no impedance model ({error}); make one with bms eis train") from None
    if stamp.format != FORMAT:
        raise InputError(f"{path} is no impedance model; make one with bms eis train")
    raise InputError(
        f"{path} is of version {stamp.version}, and this release reads {VERSION}; upgrade bms-service"
    )
