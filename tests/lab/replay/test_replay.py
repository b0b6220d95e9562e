import csv
import os
import pty
import re
import shlex
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest

from bms_service import Pack
from bms_service.cells.files import load_cell
from bms_service.cli import progress
from bms_service.errors import InputError, SampleError
from bms_service.lab.logs import open_log, read_log
from bms_service.lab.replay.accuracy import Accuracy
from bms_service.lab.replay.run import replay
from bms_service.lab.replay.series_count import VoltageSample
from bms_service.lab.replay.trace import Trace
from tests.support.logs import BDF_HEADER, bms, simulated_log, text_of

CELL = ("--cell", "inr18650-20r")


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def replayed(log, *flags):
    out = log.with_name("out.csv")
    bms("replay", log, *CELL, "--out", out, *flags)
    return list(csv.DictReader(out.read_text().splitlines()))


def test_each_row_is_what_the_library_gives(log):
    simulated_log(log, 700, series=3)
    rows, data = replayed(log, "--set", "initial_soc_pct=70"), read_log(log)
    pack = Pack("inr18650-20r", series=3, initial_soc_pct=70)
    for at, row in zip(range(700), rows, strict=True):
        estimate = pack.step(
            data.time_s[at],
            data.current_a[at],
            data.cell_voltages_v[at],
            [data.temperature_c[at]],
            data.pack_voltage_v[at],
        )
        if at % 30 == 0:
            forecast = pack.forecast()
        renamed = {
            f"forecast_{k}" if k in ("time", "status") else k: v for k, v in forecast.scalars().items()
        }
        for name, value in (estimate.scalars() | renamed).items():
            if isinstance(value, float):
                assert float(row[name]) == value, name
            else:
                assert row[name] == str("" if value is None else value).lower(), name
    assert rows[-1]["forecast_status"] == "ok"
    assert [list(rows[0]).index(name) for name in ("soc_pct", "eod_low_s", "refused")] == [5, 28, 35]


def test_troubled_rows_too_are_what_the_library_gives(log):
    def fields(n):
        cells_v = [3.7, "" if 40 < n < 90 else 3.71, 4.3 if 120 < n < 150 else 3.69]
        heat_c = "" if n < 5 else -2 if 200 < n < 230 else 25
        return [n - 5 * (n == 60) + 4000 * (n > 250), 900 if n in (0, 30) else -1 - n % 3, *cells_v, heat_c]

    header = "Time (s),Current (A),Cell 1 (V),Cell 2 (V),Cell 3 (V),Temperature (C)"
    log.write_text(text_of(header, lambda n: ",".join(map(str, fields(n))), range(300)))
    rows, pack = replayed(log, "--sign", "charge-positive"), Pack("inr18650-20r", series=3)
    for n, row in zip(range(300), rows, strict=True):
        time_s, current_a, *cells_v, heat_c = (None if field == "" else field for field in fields(n))
        if n in (0, 30, 60):
            assert (row["status"], row["current_a"], bool(row["refused"])) == ("stale", "", True)
            assert row["soc_pct"] == (rows[n - 1]["soc_pct"] if n else "")
            with pytest.raises(SampleError):
                pack.step(time_s, current_a, cells_v, heat_c)
            continue
        for name, value in pack.step(time_s, current_a, cells_v, heat_c).scalars().items():
            assert row[name] == str("" if value is None else value).lower(), (n, name)
    assert {row["status"] for row in rows} == {"ok", "degraded", "stale"}
    assert {row["charge_limited_by"] for row in rows} >= {"voltage", "temperature"}


def test_later_rows_and_the_reference_change_nothing(log):
    lines = simulated_log(log)
    whole = replayed(log)
    log.write_text("\n".join(line.rpartition(",")[0] for line in lines[:401]))
    assert replayed(log) == whole[:400]


def test_a_refused_row_keeps_its_place_and_moves_nothing(log):
    lines = simulated_log(log, 100)
    clean = replayed(log)
    bad = [",0,3.9,3.9,25,0.8", lines[50], lines[3], "49.5,,3.9,3.9,25,0.8", "49.6,-1e4,3.9,3.9,25,0.8"]
    log.write_text("\n".join([lines[0], bad[0], *lines[1:51], *bad[1:], *lines[51:]]))
    rows = replayed(log)
    assert [row for row in rows if not row["refused"]] == clean
    assert (rows[0]["refused"], rows[0]["time"], rows[0]["soc_pct"]) == ("bad_time", "", "")
    assert [row["refused"] for row in rows[51:55]] == [
        "repeated_time",
        "backward_time",
        "not_finite",
        "impossible_current",
    ]
    assert {(row["status"], row["soc_pct"]) for row in rows[51:55]} == {("stale", clean[49]["soc_pct"])}


def test_forecasts_can_be_turned_off(log):
    simulated_log(log, 100)
    assert {
        row["forecast_status"] + row["eod_s"] for row in replayed(log, "--set", "forecast_interval_s=0")
    } == {""}


def test_a_pack_voltage_needs_series_and_is_one_average_cell(log):
    simulated_log(log, 200, series=4)
    with pytest.raises(InputError, match=r"--set series=N \(about [45]\)"):
        replayed(log, "--voltage-column", "voltage_volt")
    last = replayed(log, "--voltage-column", "voltage_volt", "--set", "series=4")[-1]
    assert last["average_cell"] == "true"
    assert float(last["soc_pct"]) == pytest.approx(100 * read_log(log).reference_soc[-1], abs=6)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--set", "series"], "KEY=VALUE"),
        (["--set", "colour=red"], "no pack setting"),
        (["--set", "series=3"], "2 cell columns"),
        (["--plot", "picture.bmp"], r"\.png"),
        (["--out", "nowhere/out.csv"], "no folder"),
        (["--out", "log.csv"], "would overwrite"),
        (["--out", "link.csv"], "would overwrite"),
        (
            [
                "--out",
                "kept.csv",
                "--time-unit",
                "d",
                "--time-column",
                "temperature_celsius",
                "--current-unit",
                "kA",
                "--current-column",
                "voltage_volt",
                "--sign",
                "charge-positive",
            ],
            "refused most rows",
        ),
    ],
)
def test_a_mistake_is_named_and_harms_no_file(log, monkeypatch, flags, cause):
    monkeypatch.chdir(log.parent)
    simulated_log(log, 50, series=2)
    os.link(log, "link.csv")
    log.with_name("kept.csv").write_text("an earlier result")
    before = {path: path.read_bytes() for path in log.parent.iterdir()}
    with pytest.raises(InputError, match=cause):
        bms("replay", log, *CELL, *flags)
    assert {path: path.read_bytes() for path in log.parent.iterdir()} == before


def test_the_plot_has_every_panel_and_takes_any_name(tmp_path):
    log = tmp_path / "$\\frac$ 电池.csv"
    simulated_log(log)
    printed = bms("replay", log, *CELL, "--plot", tmp_path / "plot.svg")
    assert "current: 'current_ampere' in A" in printed
    assert "against the reference: RMSE" in printed
    drawn = (tmp_path / "plot.svg").read_text()
    for label in ("SOC (%)", "reference", "voltage (V)", "(mV a cell)", "Power available (W)", "Time left"):
        assert label in drawn


def test_a_single_row_can_be_plotted(log):
    simulated_log(log, 1)
    assert len(replayed(log, "--plot", log.with_name("plot.png"))) == 1


def test_the_trace_stays_small_and_sees_the_true_end(log):
    log.write_text(text_of(BDF_HEADER, lambda n: f"{100 + n},-2,{3.6 - n / 1000:.4f},25", range(1000)))
    trace = Trace(most_points=100, floor_v=3.0)
    replay(open_log(log), Pack("inr18650-20r", forecast_interval_s=0), trace=trace)
    assert trace["time"].tolist() == list(range(0, 1000, 16))
    assert trace.ends_s == [595]


def test_accuracy_by_hand():
    accuracy, soc_pct = Accuracy(), np.array([53.0, 96, 10, 10])
    accuracy.add(np.array([0.5, 1.02, -0.01, np.nan]), soc_pct, soc_pct - 3.5, soc_pct + 3.5)
    assert (accuracy.rmse_pct, accuracy.largest_error_pct) == pytest.approx((12.5**0.5, 4))
    assert (accuracy.coverage_pct, accuracy.mean_width_pct) == (50, 7)


def test_a_terminal_gets_a_bar_while_a_pipe_gets_only_the_table(log):
    simulated_log(log, 50)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "bms_service", "replay", log, *CELL, "--out", "/dev/stdout"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while part := terminal.read(4096):
                shown += part
        table = process.stdout.read().splitlines()
    assert b"Replaying" in shown
    assert (len(table), table[0][:12]) == (51, b"time,status,")


def test_a_real_clock_fault_costs_only_its_rows(datasets, tmp_path):
    log, out = datasets / "exports/neware-clock-fault.bdf.csv", tmp_path / "out.csv"
    printed = bms(
        "replay",
        log,
        "--cell",
        "nmc",
        "--set",
        "capacity_ah=7",
        "--set",
        "forecast_interval_s=0",
        "--out",
        out,
    )
    assert "rows refused: backward_time 19\n" in printed
    assert len(out.read_text().splitlines()) == 1 + 13_086


def test_several_files_replay_as_one(log):
    lines = simulated_log(log, 120)
    whole, second = replayed(log), log.with_name("second.csv")
    log.write_text("\n".join(lines[:61]))
    second.write_text("\n".join([lines[0], *lines[61:]]))
    assert replayed(log, second) == whole


def test_one_message_gives_a_command_that_works(datasets, monkeypatch):
    given = ["replay", str(datasets / "owner-files/overkill-4s-90ah-discharge.txt"), "--cell", "lfp"]
    monkeypatch.setattr(sys, "argv", ["bms", *given])
    with pytest.raises(InputError) as refusal:
        bms(*given)
    command = shlex.split(str(refusal.value).partition("then run: bms ")[2].replace("=AH", "=90"))
    printed = bms(*command, "--set", "forecast_interval_s=0")
    assert "4 cells" in printed
    assert float(re.search(r"last SOC: (\S+)", printed)[1]) < 10


def test_the_count_of_cells_is_judged_by_the_whole_log(log):
    log.write_text(text_of(BDF_HEADER, lambda n: f"{10 * n},-5,{52.5 - n / 1000:.3f},25", range(200)))
    flags = ("replay", log, "--cell", "lfp", "--set", "capacity_ah=280", "--set", "forecast_interval_s=0")
    with pytest.raises(InputError, match=r"--set series=16$"):
        bms(*flags)
    assert "warning" not in bms(*flags, "--set", "series=16")
    assert "suits 16 cells far better than 17" in bms(*flags, "--set", "series=17")


def test_a_recording_hands_on_the_boards_limits_and_alarms(log):
    header = f"{BDF_HEADER},charge_allowed_ampere,discharge_allowed_ampere,board_alarms"
    log.write_text(
        text_of(header, lambda n: f"{n},0,3.8,25," + (",," if n < 5 else '0,0.5,"too cold|fuse"'), range(9))
    )
    rows = replayed(log)
    assert float(rows[4]["charge_limit_a"]) > 0
    assert (float(rows[5]["charge_limit_a"]), float(rows[5]["discharge_limit_a"])) == (0, 0.5)
    assert rows[5]["discharge_limited_by"] == "board"
    assert re.search("board_alarm, first after 5 s, still standing: .*too cold", bms("replay", log, *CELL))


def test_the_verdict_needs_no_reference(log):
    header, *lines = simulated_log(log, 300, series=2)
    rows = [line.rpartition(",") for line in lines]
    board = [f"{rest},{100 * float(soc) + 15}" for rest, _, soc in rows]
    log.write_text("\n".join([header.replace("reference_soc", "SOC"), *board]))
    flags = ("--set", "initial_soc_pct=80", "--set", "forecast_interval_s=0")
    printed = bms("replay", log, *CELL, *flags)
    assert re.search("the model explains it (well|fairly)", printed)
    assert float(re.search(r"own SOC: (\S+) points over", printed)[1]) == pytest.approx(15, abs=4)
    likely, low, high = map(float, re.search(r"capacity: (\S+) Ah \((\S+) to (\S+)\)", printed).groups())
    assert low < likely < high
    assert "findings: none" in printed
    assert "reference" not in printed

    noise_v = np.random.default_rng(0).normal(0, 0.06, 300)
    log.write_text(text_of(BDF_HEADER, lambda n: f"{n},-1,{3.8 + noise_v[n]:.3f},25", range(300)))
    assert "explains it poorly" in bms("replay", log, *CELL, *flags)


@pytest.mark.parametrize(("higher_v", "is_named"), [(0.0, False), (0.3, True)])
def test_the_verdict_names_a_curve_that_was_learnt_far_from_the_cells(log, higher_v, is_named):
    curve = load_cell("sodium-ion").ocv
    soc = np.array(curve.soc_pct) / 100
    ocv_v = np.array(curve.voltage_v) + higher_v * np.sin(np.pi * soc)
    hours = np.arange(0, 96, 1 / 12)
    counted, current_a = 0.55 + 0.43 * np.cos(np.pi * hours / 12), -11.26 * np.sin(np.pi * hours / 12)
    volts = np.interp(counted, soc, ocv_v) + 0.001 * current_a
    log.write_text(
        text_of(BDF_HEADER, lambda n: f"{300 * n},{current_a[n]:.2f},{volts[n]:.3f},25", range(len(hours)))
    )
    flags = ("--cell", "sodium-ion", "--set", "capacity_ah=100", "--set", "forecast_interval_s=0")
    assert ("mV over this cell's" in bms("replay", log, *flags)) == is_named


def test_long_work_says_how_far_it_is_off_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with progress.progress_bar("Replaying") as on_progress:
        on_progress(0.25)
    assert capsys.readouterr() == ("", "Replaying: 25 %\n")


def test_one_hot_probe_among_several_stops_the_current_as_in_the_daemon(log):
    rows = [f"{n},-1,3.7,20,22,{70 if n > 10 else 24}" for n in range(30)]
    log.write_text("\n".join(["time,current,voltage,temp 1,temp 2,temp 3", *rows]))
    out = log.with_name("out.csv")
    summary = replay(open_log(log), Pack(CELL[1], forecast_interval_s=0), out)
    *_, last = csv.DictReader(out.read_text().splitlines())
    assert (last["temperature_c"], last["discharge_limited_by"]) == ("22.0", "temperature")
    assert any("70.0 °C" in line for line in summary)


def test_the_sample_of_voltages_stays_even_however_short_the_batches():
    sample = VoltageSample()
    for batch_v in np.linspace(48, 56, 100_000).reshape(-1, 10):
        sample.add(batch_v)
    assert np.median(sample._kept_v) == pytest.approx(52, abs=0.02)


def test_work_of_unknown_length_says_that_it_goes_on(monkeypatch):
    lines, has_spoken = [], threading.Event()

    def say(line, **_):
        lines.append(line)
        has_spoken.set()

    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.001)
    monkeypatch.setattr(progress, "print", say, raising=False)
    with progress.busy("Reading"):
        has_spoken.wait()
    assert re.fullmatch(r"Reading: \d+ s so far", lines[0])


ACID = ("--cell", "lead-acid", "--set", "capacity_ah=200", "--set", "forecast_interval_s=0")


@pytest.mark.parametrize("series", [6, 12, 24])
def test_hours_on_a_charger_do_not_add_a_cell_to_a_lead_acid_bank(log, series):
    cell_v = [2.09] * 80 + [2.27] * 80 + [2.4] * 40
    log.write_text(text_of(BDF_HEADER, lambda n: f"{60 * n},1,{series * cell_v[n]:.2f},25", range(200)))
    with pytest.raises(InputError, match=f"--set series={series}$"):
        bms("replay", log, *ACID)
    assert "warning:" not in bms("replay", log, *ACID, "--set", f"series={series}")
    assert f"suits {series} cells" in bms("replay", log, *ACID, "--set", f"series={series + 1}")


@pytest.mark.parametrize("names", ["cell_1_voltage,cell_2_voltage", "block_1_voltage,block_2_voltage"])
def test_the_voltages_of_blocks_are_added_up(log, names):
    def last_soc(*flags):
        return re.search(r"last SOC: .*", bms("replay", log, *flags))[0]

    log.write_text(text_of("time_s,current_a,voltage_v", lambda n: f"{60 * n},-2,24.9", range(20)))
    by_total = last_soc(*ACID, "--set", "series=12")
    log.write_text(text_of(f"time_s,current_a,{names}", lambda n: f"{60 * n},-2,12.4,12.5", range(20)))
    assert last_soc(*ACID) == last_soc(*ACID, "--set", "series=12") == by_total
    log.write_text(text_of(f"time_s,current_a,{names}", lambda n: f"{60 * n},-2,13.1,13.2", range(20)))
    with pytest.raises(InputError, match=r"--set series=8$"):
        bms("replay", log, "--cell", "lfp", "--set", "capacity_ah=100")


def test_a_current_too_large_for_amperes_is_taken_for_milliamperes(log):
    log.write_text(text_of("time_s,current,voltage_v", lambda n: f"{n},-85007.5,52.1", range(20)))
    with pytest.raises(InputError, match="--current-unit mA"):
        bms("replay", log, *CELL)


@pytest.mark.parametrize("wrong", [["--set", "series=4"], ["--set=series=4"]])
def test_the_suggested_command_replaces_a_wrong_setting(log, monkeypatch, wrong):
    log.write_text(text_of(BDF_HEADER, lambda n: f"{10 * n},-5,{52.5 - n / 1000:.3f},25", range(200)))
    right = ["replay", str(log), "--cell", "lfp", "--set", "capacity_ah=280"]
    monkeypatch.setattr(sys, "argv", ["bms", *right, *wrong])
    with pytest.raises(InputError) as refusal:
        bms(*right, *wrong)
    assert shlex.split(str(refusal.value).partition("then run: bms ")[2]) == [*right, "--set", "series=16"]


def test_a_question_about_a_log_of_blocks_is_not_lost(log):
    header = "time_s,current_a,block_1_voltage,block_2_voltage,temp"
    log.write_text(text_of(header, lambda n: f"{60 * n},-2,12.4,12.5,251", range(20)))
    with pytest.raises(InputError, match=r"--temperature-unit dC$"):
        bms("replay", log, *ACID)
