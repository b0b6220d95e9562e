from pathlib import Path

import numpy as np
import pytest

from bms_service import InputError, Pack
from bms_service.bookkeeping.gassing import gassing_a
from bms_service.cells.curves import five_parameter_voltage_v
from bms_service.cells.files import builtin_names, cell_text, load_cell
from bms_service.cells.model import CellModel
from tests.support.processes import run_bms

SAMPLE = Path(__file__).with_name("cell-version-1.toml")
SECOND_SAMPLE = SAMPLE.with_name("cell-version-2.toml")
EXAMPLES = Path(__file__).parents[2] / "examples/cells"


def at(model, name, soc, temperature_c=25.0, row=()):
    return np.interp(soc, model.knots, model.at(temperature_c)[0][name][row][: len(model.knots)])


def test_the_first_format_opens_whole():
    model = CellModel(load_cell(SAMPLE), capacity_ah=20)
    assert at(model, "ocv_v", 0.75, 10) == pytest.approx(3.905)
    assert at(model, "hysteresis_v", 0.5) == pytest.approx(0.015)
    assert at(model, "series_ohm", 1.0, 10, row=0) == pytest.approx(
        0.02 / 2
    )  # geometric, and two in parallel
    assert at(model, "series_ohm", 1.0, -30, row=0) == pytest.approx(0.04 / 2)
    assert at(model, "branch_ohm", 0.3, row=0) == pytest.approx(0.0025)
    assert at(model, "voltage_sd_v", 0.0) == pytest.approx(0.03)
    record = model.at(20)[0]
    assert (record["lag_s"][0], record["hysteresis_fade_per_s"], record["scatter"]) == pytest.approx(
        (5, 1e-4, 0.25)
    )
    assert (model.max_discharge_a, model.max_charge_a, record["charge_efficiency"]) == (60, 10, 0.99)


def test_the_second_format_opens_whole():
    cell = load_cell(SECOND_SAMPLE)
    model = CellModel(cell, capacity_ah=40)
    record = model.at(10)[0]
    assert (record["saturation_a"], record["saturating_v"][0]) == pytest.approx((0.12, 0.004))
    assert (record["stretch_sd"], record["top_knee_v"]) == pytest.approx((0.05, 2.15))
    assert model.curve_sd_v()[1] == pytest.approx(0.02)
    assert CellModel(cell, capacity_ah=5).knots[1] == pytest.approx(0.55)
    assert gassing_a(cell.gassing, 2.45, 33) == pytest.approx(0.4)


@pytest.mark.parametrize(
    "cell",
    [SAMPLE, SECOND_SAMPLE, *builtin_names(), *sorted(EXAMPLES.iterdir())],
    ids=lambda cell: Path(cell).stem,
)
def test_what_is_written_reads_back_the_same(cell, tmp_path):
    (tmp_path / "copy.toml").write_text(cell_text(load_cell(cell)), encoding="utf-8")
    assert load_cell(tmp_path / "copy.toml") == load_cell(cell)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_the_same_however_it_was_saved(encoding, tmp_path):
    (tmp_path / "cell.toml").write_text("# 25 °C\n" + SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert load_cell(tmp_path / "cell.toml") == load_cell(SAMPLE)


def test_a_value_in_an_unknown_code_page_is_refused_by_its_line(tmp_path):
    (tmp_path / "cell.toml").write_text('format_version = 1\nname = "Küche"\n', encoding="cp1252")
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        load_cell(tmp_path / "cell.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format_version = 1", "format_version = 3", "cell format 3.*upgrade"),
        ("capacity_ah = 10", "capacity_ah = 10\nenergy_j = 1e5", "exactly one of capacity_ah"),
        ("capacity_ah = 10", "capacity_ah = nan", "capacity_ah"),
        ("ohm = 0.005", "ohm = -0.005", "must not be negative"),
        ("ohm = 0.005", "ohm = [1, 2, 3]", "one value for each"),
        ("ohm = 0.005", "ohms = 0.005", "resistance.branch.0.ohm"),
        ("[0, 50, 100]", "[0, 0.5, 1]", "percent"),
        ("[0, 50, 100]", "[0, 50, 50]", "greater than the one before"),
        ("max_voltage_v = 4.2", "max_voltage_v = 3.0", "outside"),
        ("[limits]", "[limits", "not valid TOML.*line"),
    ],
)
def test_a_fault_is_named(old, new, words, tmp_path):
    (tmp_path / "cell.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_cell(tmp_path / "cell.toml")


def test_formulas_become_pieces_that_follow_them():
    soc = np.linspace(0.02, 1, 500)
    cell = load_cell(EXAMPLES / "inr18650-20r-polynomial.toml")
    assert at(CellModel(cell), "ocv_v", soc) == pytest.approx(np.polyval(cell.ocv.polynomial, soc), abs=0.003)
    cell = load_cell(EXAMPLES / "lfp-8-cells.toml")
    model = CellModel(cell)
    for curve, sign in ((cell.ocv, -1), (cell.charge_ocv, 1)):
        branch_v = at(model, "ocv_v", soc) + sign * at(model, "hysteresis_v", soc)
        assert branch_v == pytest.approx(five_parameter_voltage_v(curve.five_parameter, soc), abs=8 * 0.002)
    assert five_parameter_voltage_v(cell.ocv.five_parameter, np.ones(1)) == pytest.approx(26.792)


@pytest.mark.parametrize("path", sorted(EXAMPLES.iterdir()), ids=lambda path: path.stem)
def test_each_example_follows_its_own_discharge(path):
    cell, pack, soc = load_cell(path), Pack(path), 0.95
    model = CellModel(cell)
    current_a = -model.capacity_ah / 2
    pack.step(-5, 0.0, [at(model, "ocv_v", soc)])  # one steady current cannot tell resistance from SOC
    for time_s in range(0, 6000, 5):
        voltage_v = (
            at(model, "ocv_v", soc)
            - at(model, "hysteresis_v", soc)
            + current_a * at(model, "series_ohm", soc, row=0)
        )
        voltage_v += sum(current_a * branch.ohm for branch in cell.resistance.branch)
        soc += 5 * current_a * (voltage_v / cell.energy_j if cell.energy_j else 1 / 3600 / cell.capacity_ah)
        estimate = pack.step(time_s, current_a, [voltage_v])
    assert estimate.soc_low_pct < 100 * soc < estimate.soc_high_pct < estimate.soc_low_pct + 15


def test_a_cell_sized_in_energy_counts_joules():
    pack = Pack(EXAMPLES / "26650-lco.toml", initial_soc_pct=100, filter="coulomb")
    for time_s in range(0, 1001, 10):
        estimate = pack.step(time_s, -1.0, [2.3])
    assert estimate.soc_pct == pytest.approx(100 - 100 * 2300 / 46_000, abs=0.06)


def test_bms_cells_lists_each_with_its_origin():
    lines = run_bms("cells").stdout.splitlines()[2:]
    assert sorted(line.split()[1] for line in lines) == [
        "a123-26650",
        "inr18650-20r",
        "lco",
        "lead-acid",
        "lfp",
        "nca",
        "nmc",
        "panasonic-18650pf",
        "sodium-ion",
    ]
    assert sum("Generic" in line for line in lines) == 6
    assert sum("Fitted to" in line for line in lines) == 3
