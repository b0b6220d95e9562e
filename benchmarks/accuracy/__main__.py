"""Writes the tables of docs/accuracy.md: python -m benchmarks.accuracy [TABLE ...]"""

import sys
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.accuracy import lead_acid_bank, service, wiring
from benchmarks.accuracy.service import homes
from benchmarks.accuracy.starts import UNSCORED_S, Trial, cell_folder
from benchmarks.pages import write_tables
from bms_service import Pack
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.lab.fit.builtin import MAKES, SOURCES, Source, generic_cell
from bms_service.lab.fit.curves import read_curves
from bms_service.lab.fit.fitting import fit_cell
from bms_service.lab.logs import Log, read_log
from bms_service.lab.output import text_table

DATASETS = cell_folder("").parent
INR, PANASONIC, A123 = SOURCES
STARTS = [start.capitalize() for start in UNSCORED_S]


def judged_logs(source: Source, pattern: str = "*") -> dict[str, Log]:
    return {
        path.stem: read_log(path) for path in sorted(DATASETS.glob(f"{source.folder}/test/{pattern}.csv"))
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
    """Each make on a generic cell built without it, and fitted from that with no reference SOC."""
    sources = [source for source in (*SOURCES, *MAKES) if source.chemistry in ("lfp", "nmc", "nca")]
    fits, curves = (
        {source: source.fit(source.logs(DATASETS)) for source in sources},
        read_curves(DATASETS / "curves"),
    )
    rows = []
    for source in sources:
        others = {other: cell for other, cell in fits.items() if other != source}
        is_needed = source.name in ("eve-lf280", "lfp-95ah-burba")  # the generic lfp rests on their curves
        generic = generic_cell(
            source.chemistry, [each for each in curves if is_needed or each.name != source.name], others
        )
        logs = {name: replace(log, reference_soc=None) for name, log in source.logs(DATASETS).items()}
        cell = fit_cell(logs, source.chemistry, source.capacity_ah, prior=generic).cell
        rows.append(
            [f"{source.name}, generic{' (its own curve)' * is_needed}", *on_test_logs(source, generic)]
        )
        rows.append([f"{source.name}, fitted", *on_test_logs(source, cell)])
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


def real_packs() -> str:
    return service.real_packs(DATASETS)


def other_makes() -> str:
    return service.other_makes(DATASETS)


def three_years() -> str:
    return service.three_years(DATASETS)


def troubles() -> str:
    return wiring.table(DATASETS)


def lead_acid() -> str:
    return lead_acid_bank.table()


if __name__ == "__main__":
    every = (
        real_packs,
        homes,
        other_makes,
        three_years,
        troubles,
        lead_acid,
        fitted,
        as_new,
        left_out,
        ageing,
    )
    tables = {table.__name__: table for table in every}
    for name in sys.argv[1:] or tables:
        write_tables("accuracy.md", {name: tables[name]()})
