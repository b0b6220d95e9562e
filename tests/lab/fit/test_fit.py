import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from bms_service import InputError, Pack
from bms_service.cells.files import cell_text, load_cell
from bms_service.cells.model import CellModel
from bms_service.lab.fit.builtin import MAKES, SOURCES
from bms_service.lab.fit.fitting import fit_cell
from bms_service.lab.fit.kinds import kind_of
from bms_service.lab.fit.runs import split_at_gaps
from bms_service.lab.fit.summary import describe
from bms_service.lab.logs import Log, read_log
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle
from tests.support.processes import run_bms

# Pistas Educativas 141 (2022): a 550 mAh Ni-MH cell at 50 %.
NIMH = {"ocv_v": 1.236, "r0": 0.107, "r1": 0.363, "c1": 1598, "r2": 0.0251, "c2": 906}


def errors_pct(cell, log, folder):
    """RMSE and coverage from an unknown start."""
    (folder / "cell.toml").write_text(cell_text(cell), encoding="utf-8")
    pack = Pack(folder / "cell.toml")
    rows = zip(log.time_s, log.current_a, log.cell_voltages_v, log.temperature_c[:, None], strict=True)
    soc, low, high = np.array(
        [(e.soc_pct, e.soc_low_pct, e.soc_high_pct) for e in itertools.starmap(pack.step, rows)]
    ).T
    truth, scored = 100 * log.reference_soc, (log.time_s > 120) & (log.reference_soc > 0)
    return np.sqrt(np.mean((soc - truth)[scored] ** 2)), 100 * np.mean(
        ((low <= truth) & (truth <= high))[scored]
    )


def simulated(chemistry, cycle, steps, step_s, soc_pct=100, seed=0):
    pack = SimulatedPack(chemistry, series=1, capacity_ah=50, soc_pct=soc_pct, seed=seed)
    readings = list(itertools.islice(run_cycle(pack, cycle, step_s=step_s, seed=seed), steps))
    columns = [
        (r.time_s, r.current_a, r.voltage_v, r.temperatures_c[0], r.truth.soc_pct / 100) for r in readings
    ]
    time_s, current_a, voltage_v, temperature_c, soc = np.array(columns).T
    return Log(time_s, current_a, voltage_v[:, None], temperature_c, soc)


def test_the_pulse_method_recovers_the_nimh_cell_from_an_oscilloscope_trace():
    time_s, random = np.arange(0, 660, 0.01), np.random.default_rng(0)
    current_a = np.where((time_s > 30) & (time_s <= 60), -0.6, 0.0)
    voltage_v = NIMH["ocv_v"] + NIMH["r0"] * current_a
    for branch in "12":
        decay = np.exp(-0.01 / (NIMH[f"r{branch}"] * NIMH[f"c{branch}"]))
        voltage_v += lfilter([NIMH[f"r{branch}"] * (1 - decay)], [1, -decay], current_a)
    voltage_v = (voltage_v + random.normal(0, 0.001, len(time_s))).round(3)
    log = Log(time_s, current_a + random.normal(0, 0.005, len(time_s)), voltage_v[:, None])

    fit = fit_cell({"trace": log}, "nimh", 0.55)
    ((pulse,),) = fit.pulses
    assert pulse.ocv_v == pytest.approx(NIMH["ocv_v"], abs=0.001)
    found = (pulse.series_ohm, *pulse.branch_ohm, *pulse.capacitance_f)
    assert found == pytest.approx([NIMH[name] for name in ("r0", "r2", "r1", "c2", "c1")], rel=0.08)
    model, soc = CellModel(fit.cell), fit.solution.responses[0].soc.mean()
    assert np.interp(soc, model.knots, model.at(25)[0]["series_ohm"][2, : len(model.knots)]) == pytest.approx(
        0.107, rel=0.08
    )
    assert any("Not covered: SOC" in line for line in describe(fit))


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_log_with_no_reference_gives_a_model_that_holds_on_another_run(chemistry, tmp_path):
    log = replace(simulated(chemistry, "dst", 12_000, 2), reference_soc=None)
    fit = fit_cell({"drive": log}, chemistry, 50)
    rmse, coverage = errors_pct(fit.cell, simulated(chemistry, "markov", 1500, 2, seed=1), tmp_path)
    assert rmse < 1.5
    assert coverage > 90
    assert any("Not covered: temperature -20 to" in line for line in describe(fit))
    cold_v, warm_v = np.array(fit.cell.noise.voltage_sd_v)[[0, -2], 9]
    assert cold_v > 3 * warm_v


def test_steady_currents_alone_leave_more_doubt_along_the_curve(datasets):
    by_name = {source.name: source for source in MAKES}
    steady, changing = (
        fit_cell(by_name[name].logs(datasets), "nmc", by_name[name].capacity_ah).cell.noise.soc_sd_pct
        for name in ("panasonic-ncr18650bd", "dmegc-inr18650")
    )
    assert steady > 2 * changing


def test_a_deep_run_with_no_full_charge_is_placed_between_empty_and_full(datasets):
    source = next(each for each in MAKES if each.name == "lfp-95ah-burba")
    logs = {name: replace(log, reference_soc=None) for name, log in source.logs(datasets).items()}
    warm = {name: log for name, log in logs.items() if not name.endswith("-0c")}
    for response in fit_cell(warm, "lfp", source.capacity_ah).solution.responses:
        assert -0.015 < response.soc.min() < 0.03
        assert 0.97 < response.soc.max() < 1.015


def test_what_no_log_covers_keeps_the_generic_curve_with_wide_noise():
    cell = fit_cell({"top": replace(simulated("nmc", "dst", 2400, 2), reference_soc=None)}, "nmc", 50).cell
    generic = load_cell("nmc")
    sd_v = np.interp([20, 80], cell.noise.soc_pct, cell.noise.voltage_sd_v[-2])
    assert sd_v[0] > max(5 * sd_v[1], 0.03)
    ours_v = np.interp(20, cell.ocv.soc_pct, cell.ocv.voltage_v[-2])
    generic_v = np.interp(20, generic.ocv.soc_pct, generic.ocv.voltage_v)
    assert ours_v == pytest.approx(generic_v, abs=0.04)


@pytest.mark.parametrize(
    ("steps", "chemistry", "capacity_ah", "words"),
    [
        (10, "nmc", 50, "too few rows.*Charge the cell fully"),
        (300, "nmc", 50, "too little to fit.*Charge the cell fully"),
        (300, "nmc", None, "--capacity-ah"),
        (300, "nmc", 0.5, "far more than --capacity-ah"),
        (300, "lfp", 50, "check --chemistry"),
    ],
)
def test_too_little_or_unfitting_data_says_what_to_do(steps, chemistry, capacity_ah, words):
    with pytest.raises(InputError, match=words):
        fit_cell({"log": simulated("nmc", "dst", steps, 2)}, chemistry, capacity_ah)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_it_tells_the_kinds_of_log_apart(source, datasets):
    for name, log in source.logs(datasets).items():
        expected = {"slow": "slow cycle", "puls": "pulse test"}.get(name[:4], "dynamic")
        assert kind_of(split_at_gaps(name, log), source.capacity_ah) == expected, name


def test_the_built_in_cell_is_what_the_datasets_give(datasets):
    source = SOURCES[0]
    refitted, shipped = source.fit(source.logs(datasets)), load_cell(source.name)
    assert np.array(refitted.ocv.voltage_v)[:, 8:] == pytest.approx(
        np.array(shipped.ocv.voltage_v)[:, 8:], abs=0.002
    )


@pytest.mark.parametrize(
    ("name", "log", "most_rmse"),
    [
        ("inr18650-20r", "fuds-25c-from80", 0.6),
        ("panasonic-18650pf", "us06-0c", 1.0),
        ("a123-26650", "udds-25c", 1.2),
    ],
)
def test_a_built_in_cell_follows_a_run_that_it_never_saw(name, log, most_rmse, datasets, tmp_path):
    rmse, coverage = errors_pct(
        load_cell(name), read_log(datasets / "cells" / name / "test" / f"{log}.csv"), tmp_path
    )
    assert rmse < most_rmse
    assert coverage > 90


def test_the_command_fits_the_leaf_cell_from_its_pulse_test(datasets, tmp_path):
    done = run_bms(
        "fit",
        datasets / "exports/bitrode-leaf-pulses.csv",
        "--chemistry",
        "nmc",
        "--out",
        tmp_path / "leaf.toml",
    )
    assert done.returncode == 0, done.stderr
    assert "pulse test" in done.stdout
    assert "By the pulse method" in done.stdout
    assert (tmp_path / "leaf.png").read_bytes().startswith(b"\x89PNG")
    model = CellModel(load_cell(tmp_path / "leaf.toml"))
    assert model.capacity_ah == pytest.approx(31, abs=1.5)
    assert 0.001 < np.median(model.at(25)[0]["series_ohm"][1, : len(model.knots)]) < 0.002


def test_the_command_never_overwrites_a_log(tmp_path):
    (tmp_path / "log.csv").write_text("mine")
    done = run_bms("fit", tmp_path / "log.csv", "--chemistry", "nmc", "--out", tmp_path / "log.csv")
    assert "would overwrite" in done.stderr
    assert (tmp_path / "log.csv").read_text() == "mine"
