"""Runs a bare filter over a real log, from each kind of start."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bms_service.cells.model import CellModel
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.filters.registry import filter_class
from bms_service.lab.logs import Log
from bms_service.lab.replay.accuracy import Accuracy

UNSCORED_S = {"known": 0, "unknown": 120, "wrong": 600, "midway": 300, "sensors": 120}
"""Each start, with the seconds that it is given to settle."""


def cell_folder(name: str) -> Path:
    if "BMS_DATASETS" not in os.environ:
        raise SystemExit("this benchmark needs the public datasets, in the folder named by BMS_DATASETS")
    return Path(os.environ["BMS_DATASETS"], "cells", name)


@dataclass
class Trial:
    model: CellModel
    log: Log
    soc: float | None
    soc_sd: float
    unscored_s: float

    @classmethod
    def of(cls, model: CellModel, log: Log, start: str) -> "Trial":
        true_soc = min(float(log.reference_soc[0]), 1.0)
        soc, soc_sd = {"known": (true_soc, 0.005), "wrong": (true_soc - 0.3, 0.025)}.get(start, (None, 0.025))
        if start == "midway":
            log = log[len(log) // 3 :]
        if start == "sensors":
            noise_v = np.random.default_rng(0).normal(0.003, 0.002, log.cell_voltages_v.shape)
            current_a = 1.01 * log.current_a - 0.01 * model.capacity_ah
            log = replace(log, current_a=current_a, cell_voltages_v=(log.cell_voltages_v + noise_v).round(3))
        return cls(model, log, soc, soc_sd, UNSCORED_S[start])

    def start(self, method: str, models: Records, **keywords) -> Filter:
        return filter_class(method)(models, 1, self.soc, self.soc_sd, **keywords)

    def run(self, method: str, settings: tuple | None = None, **keywords) -> Accuracy:
        log = self.log
        models = [self.model.at(temperature_c) for temperature_c in log.temperature_c.tolist()]
        belief = self.start(method, models[0], **keywords)
        if settings:
            belief.settings = settings
        steps_s = np.diff(log.time_s, prepend=log.time_s[0]).tolist()
        summaries = []
        for row in zip(models, steps_s, log.current_a.tolist(), log.cell_voltages_v, strict=True):
            belief.step(*row)
            summaries.append(belief.cells.tobytes())
        scored = log.time_s - log.time_s[0] >= self.unscored_s
        cells = np.frombuffer(b"".join(summaries), belief.cells.dtype)[scored]
        accuracy = Accuracy()
        accuracy.add(
            log.reference_soc[scored], *(100 * cells[name] for name in ("soc", "soc_low", "soc_high"))
        )
        return accuracy
