"""Writes the tables of docs/comparison.md, in three minutes: python -m benchmarks.accuracy.comparison"""

from collections import defaultdict

import numpy as np

from benchmarks.accuracy import thesis_simulation
from benchmarks.accuracy.starts import UNSCORED_S, Trial, cell_folder
from benchmarks.pages import write_tables
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.lab.compare.contest import METHODS
from bms_service.lab.compare.variants import variant
from bms_service.lab.logs import read_log
from bms_service.lab.output import text_table

CELLS = ("inr18650-20r", "panasonic-18650pf", "a123-26650")
CYCLES = ("dst", "fuds", "us06", "bjdst")
PUBLISHED_RMSE_PCT = {  # Alcántara Rojas (2025), in the order of CYCLES
    "1RC": {
        "ekf": (1.83, 1.88, 2.01, 2.03),
        "gsf": (0.82, 0.85, 0.94, 0.94),
        "particle": (1.20, 1.25, 0.92, 1.05),
    },
    "2RC": {
        "ekf": (1.37, 1.36, 1.51, 1.57),
        "gsf": (0.60, 0.62, 0.68, 0.70),
        "particle": (0.57, 0.86, 0.44, 1.12),
    },
    "1RC + R0": {
        "ekf": (0.58, 0.58, 0.84, 1.03),
        "gsf": (0.18, 0.20, 0.24, 0.32),
        "particle": (0.39, 0.70, 0.39, 0.41),
    },
    "2RC + R0": {
        "ekf": (0.43, 0.43, 0.66, 0.83),
        "gsf": (0.35, 0.36, 0.31, 0.33),
        "particle": (0.68, 0.30, 0.44, 0.42),
    },
}
_CLEAR_RATIO, _CLEAR_GAP_PCT = 1.2, 0.1


def thesis_table() -> str:
    cell = load_cell(CELLS[0])
    logs = [read_log(cell_folder(CELLS[0]) / "test" / f"{cycle}-25c-from80.csv") for cycle in CYCLES]
    rows = []
    for name, by_method in PUBLISHED_RMSE_PCT.items():
        model = CellModel(variant(cell, name))
        for method, published in by_method.items():
            ours = [Trial(model, log, log.reference_soc[0], 0.025, 0).run(method).rmse_pct for log in logs]
            each = [" / ".join(f"{value:.2f}" for value in values) for values in (ours, published)]
            rows.append([name, METHODS[method], *each, f"{np.mean(ours):.2f}", f"{np.mean(published):.2f}"])
    return text_table(
        ["Model", "Filter", "Ours", "Published", "Our mean", "Published mean"], rows, text_columns=4
    )


def score_starts() -> dict:
    """Mean RMSE and coverage over a cell's test logs, by cell, method and start."""
    scores = defaultdict(list)
    for cell in CELLS:
        model = CellModel(load_cell(cell))
        for log in map(read_log, sorted(cell_folder(cell).glob("test/*.csv"))):
            for start in UNSCORED_S:
                for method in METHODS:
                    score = Trial.of(model, log, start).run(method)
                    scores[cell, method, start].append((score.rmse_pct, score.coverage_pct))
    return {key: np.mean(values, axis=0) for key, values in scores.items()}


def starts_table(scores: dict) -> str:
    rows = [
        [cell, name, *("{:.2f} ({:.0f})".format(*scores[cell, method, start]) for start in UNSCORED_S)]
        for cell in CELLS
        for method, name in METHODS.items()
    ]
    return text_table(["Cell", "Method", *map(str.capitalize, UNSCORED_S)], rows, text_columns=2)


def verdict_table(scores: dict) -> str:
    rows = []
    for cell in CELLS:
        gsf_wins, level, ekf_wins = [], [], []
        for start in UNSCORED_S:
            gsf, ekf = (scores[cell, method, start][0] for method in ("gsf", "ekf"))
            is_clear = abs(gsf - ekf) > _CLEAR_GAP_PCT and max(gsf, ekf) > _CLEAR_RATIO * min(gsf, ekf)
            (level if not is_clear else gsf_wins if gsf < ekf else ekf_wins).append(start)
        rows.append([cell, *(", ".join(starts) or "none" for starts in (gsf_wins, level, ekf_wins))])
    return text_table(
        ["Cell", "The GSF is better", "They are level", "The EKF is better"], rows, text_columns=4
    )


if __name__ == "__main__":
    scores = score_starts()
    tables = {
        "verdict": verdict_table(scores),
        "starts": starts_table(scores),
        "thesis": thesis_table(),
        "simulation": thesis_simulation.table(),
    }
    write_tables("comparison.md", tables)
