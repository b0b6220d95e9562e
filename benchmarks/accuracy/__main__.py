"""Writes the tables of docs/accuracy.md: python -m benchmarks.accuracy [TABLE ...]"""

import sys
import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.accuracy import house_winter
from benchmarks.accuracy.starts import UNSCORED_S, Trial, cell_folder
from benchmarks.pages import write_tables
from benchmarks.table import markdown
from bms_service import Pack
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.lab.fit.builtin import SOURCES, Source
from bms_service.lab.fit.chemistry import first_guess
from bms_service.lab.fit.fitting import fit_cell
from bms_service.lab.fit.generic import generalise
from bms_service.lab.logs import Log, read_log
from bms_service.lab.output import text_table

DATASETS = cell_folder("").parent
INR, PANASONIC, A123 = SOURCES
STARTS = [start.capitalize() for start in UNSCORED_S]


def judged_logs(source: Source, pattern: str = "*") -> dict[str, Log]:
    return {
        path.stem: read_log(path) for path in sorted(cell_folder(source.name).glob(f"test/{pattern}.csv"))
    }


def scores(trials: Iterable[tuple[CellModel, Log]]) -> list[str]:
    """For each start, the mean of RMSE, coverage and width."""
    runs = [[Trial.of(model, log, start).run("gsf") for start in UNSCORED_S] for model, log in trials]
    means = np.mean([[(s.rmse_pct, s.coverage_pct, s.mean_width_pct) for s in run] for run in runs], axis=0)
    return [f"{rmse:.2f} / {held:.0f} / {width:.1f}" for rmse, held, width in means]


def on_test_logs(source: Source, cell, pattern: str = "*") -> list[str]:
    model = CellModel(cell, source.capacity_ah)
    return scores((model, log) for log in judged_logs(source, pattern).values())


def fitted() -> str:
    rows = [[f"{INR.name}, the four 25 C runs", *on_test_logs(INR, load_cell(INR.name), "*-25c-*")]]
    rows += [
        [f"{source.name}, all runs", *on_test_logs(source, load_cell(source.name))] for source in SOURCES
    ]
    return text_table(["Cell", *STARTS], rows)


def as_new() -> str:
    """Nothing that is used here has seen the cell, but for the generic `lfp`: there is only one LFP cell."""
    rows = []
    for source, other in ((INR, PANASONIC), (PANASONIC, INR), (A123, None)):
        logs = {name: replace(log, reference_soc=None) for name, log in source.logs(DATASETS).items()}
        generic = (
            generalise(load_cell(other.name), [first_guess("nmc")], 1.0, "") if other else load_cell("lfp")
        )
        prior = generic if other else first_guess("lfp")
        started_s = time.perf_counter()
        cell = fit_cell(logs, source.chemistry, source.capacity_ah, prior=prior).cell
        rows.append(
            [f"{source.name}, fitted in {time.perf_counter() - started_s:.0f} s", *on_test_logs(source, cell)]
        )
        origin = f"generic from {other.name}" if other else "generic lfp (its own curve)"
        rows.append([f"{source.name}, {origin}", *on_test_logs(source, generic)])
    return text_table(["Cell and model", *STARTS], rows)


def left_out() -> str:
    """Each dynamic log of `fit/` from 0 C up, on a model fitted without it."""
    rows = []
    for source in SOURCES:
        logs = source.logs(DATASETS)
        held = [name for name in logs if not any(word in name for word in ("slow", "pulses", "minus"))]
        rest = ({other: log for other, log in logs.items() if other != name} for name in held)
        trials = [
            (CellModel(source.fit(others)), logs[name]) for name, others in zip(held, rest, strict=True)
        ]
        rows.append([f"{source.name}, {len(held)} logs", *scores(trials)])
    return text_table(["Cell", *STARTS], rows)


def ageing() -> str:
    time_s, current_a, voltage_v, temperature_c, true_ah = np.loadtxt(
        DATASETS / "ageing/nasa-b0005.csv", delimiter=",", skiprows=1, unpack=True
    )
    pack = Pack("nmc", capacity_ah=2.0, min_cell_voltage_v=2.7)
    rows = zip(time_s, current_a, voltage_v[:, None], temperature_c[:, None], strict=True)
    ours_ah = np.array([pack.step(*row).capacity_ah for row in rows])
    ends = np.flatnonzero(np.diff(time_s, append=np.inf) > 3600)[5:]
    errors = 100 * abs(ours_ah[ends] / true_ah[ends] - 1)
    figures = [
        f"{errors.mean():.1f} %",
        f"{errors.max():.1f} %",
        f"{ours_ah[-1]:.2f} Ah",
        f"{true_ah[-1]:.2f} Ah",
    ]
    return text_table(["Mean error", "Largest error", "Last estimate", "Last measured"], [figures], 0)


def winter() -> str:
    return markdown(house_winter.measure())


if __name__ == "__main__":
    tables = {table.__name__: table for table in (fitted, as_new, left_out, ageing, winter)}
    for name in sys.argv[1:] or tables:
        write_tables("accuracy.md", {name: tables[name]()})
