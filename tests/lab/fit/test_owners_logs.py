"""Fits to logs that no laboratory made. Nothing that they give is kept."""

from dataclasses import replace

import numpy as np
import pytest

from bms_service import Pack
from bms_service.cells.files import cell_text
from bms_service.lab.fit.chemistry import CHEMISTRIES
from bms_service.lab.fit.fitting import fit_cell
from bms_service.lab.fit.kinds import kind_of
from bms_service.lab.fit.runs import full_to_empty_ah, split_at_gaps
from bms_service.lab.fit.summary import describe
from bms_service.lab.logs import Log, read_log
from simulators.homes import Home, live


@pytest.mark.parametrize(
    ("name", "capacity_ah", "kind"),
    [
        ("field/lfp-house-8s-560ah-jbd.csv", 560, "daily use"),
        ("field/lfp-bench-4s-90ah-jbd.csv", 83, "constant current"),
        ("makes/lg-m50/fit/cc-1c-cycle-25c.csv", 5, "constant current"),
        ("makes/eve-lf280/fit/pulses-15min-25c.csv", 280, "pulse test"),
    ],
)
def test_a_log_is_named_rightly(datasets, name, capacity_ah, kind):
    assert kind_of(split_at_gaps(name, read_log(datasets / name)), capacity_ah) == kind


def test_a_pack_runs_from_one_cells_cut_off_to_anothers(datasets):
    runs = split_at_gaps("bench", read_log(datasets / "field/lfp-bench-4s-90ah-jbd.csv"))
    assert full_to_empty_ah(runs, CHEMISTRIES["lfp"]) == pytest.approx(82.7, abs=1)


def test_a_boards_offset_is_fitted_and_the_fit_is_judged(datasets):
    log = read_log(datasets / "field/lfp-house-8s-560ah-jbd.csv")
    days = log[(log.time_s > 2 * 86_400) & (log.time_s < 5 * 86_400)]
    fit = fit_cell({"house": replace(days, current_a=days.current_a + 2, reference_soc=None)}, "lfp", 560)
    assert max(response.soc.max() for response in fit.solution.responses) < 1.02
    lines = describe(fit)
    (offset,) = (line for line in lines if "offset in house" in line)
    assert float(offset.split()[-4]) == pytest.approx(1.8 + 2, abs=0.4)
    assert lines[-1].startswith("Verdict: this cell is")


def test_a_cell_fitted_at_one_current_keeps_a_right_start_at_another(datasets, tmp_path):
    folder = datasets / "makes/lfp-95ah-burba"
    fit = fit_cell({path.name: read_log(path) for path in folder.glob("fit/*25c.csv")}, "lfp", 95.34)
    responses = [replace(response, soc=response.soc + 0.07) for response in fit.solution.responses]
    lines = describe(replace(fit, solution=replace(fit.solution, responses=responses)))
    assert any("25c.csv reaches 107 %" in line for line in lines)
    assert "not clearly better" in lines[-1], "the generic cell was built with this make among others"
    (tmp_path / "cell.toml").write_text(cell_text(fit.cell))
    pack = Pack(tmp_path / "cell.toml", initial_soc_pct=100, initial_soc_sd_pct=0.5)
    log = read_log(folder / "test/cc-1c-discharge-25c.csv")
    rows = zip(log.time_s, log.current_a, log.cell_voltages_v, log.temperature_c[:, None], strict=True)
    assert np.abs([pack.step(*row).soc_pct for row in rows] - 100 * log.reference_soc).max() < 12


@pytest.mark.parametrize(
    ("highest_soc_pct", "lack"), [(100, "runs from full to empty"), (80, "holds a full charge")]
)
def test_a_fit_that_nothing_places_is_not_recommended(highest_soc_pct, lack):
    home = Home(sun_c_rate=0.25, highest_soc_pct=highest_soc_pct, step_s=120)
    readings = [moment.reading for moment in live(home, 2)]
    columns = ("time_s", "current_a", "cell_voltages_v")
    log = Log(*(np.array([getattr(each, name) for each in readings]) for name in columns))
    lines = describe(fit_cell({"home": log}, "lfp", 200))
    assert any(line.startswith(f"No log {lack}") for line in lines)
    assert "keep the generic one" in lines[-1].lower()


def test_a_label_over_what_the_logs_hold_is_named_in_the_verdict(datasets):
    logs = {"bench": read_log(datasets / "field/lfp-bench-4s-90ah-jbd.csv")}
    by_label, by_log = (describe(fit_cell(logs, "lfp", capacity_ah)) for capacity_ah in (90, None))
    assert any("will be empty with 8 % still showing" in line for line in by_label)
    assert "another capacity" in by_label[-1]
    assert not any("still showing" in line or "another capacity" in line for line in by_log)
