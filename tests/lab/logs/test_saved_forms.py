"""The same log, however it was saved; and what is wrong with a file, said plainly."""

import gzip
import io
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from bms_service.errors import InputError
from bms_service.lab.logs import open_log, read_log
from bms_service.lab.tables import text as text_tables
from tests.support.logs import BDF, BDF_HEADER, ROWS, assert_is_the_test, hms, text_of

LINES = BDF.splitlines()
DEGREES = BDF.replace("surface_temperature_celsius", "Temperature (°C)")
FORMS = {
    **{
        name: DEGREES.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "gbk", "cp932")
    },
    "newest first": "\n".join([BDF_HEADER, *LINES[:0:-1]]),
    "gzip": gzip.compress(BDF.encode()),
    "windows line ends": BDF.replace("\n", "\r\n"),
    "mac line ends": BDF.replace("\n", "\r"),
    "semicolons and commas": BDF.replace(",", ";").replace(".", ","),
    "tabs and commas": BDF.replace(",", "\t").replace(".", ","),
    "quoted commas": "\n".join('"' + line.replace(",", '","').replace(".", ",") + '"' for line in LINES),
    "aligned with spaces": BDF.replace(",", "    "),
    "header as a comment": "# " + BDF.replace(",", " "),
    "remarks in names": BDF.replace(
        BDF_HEADER, "Time (s),Current (A) [+ = charge],Voltage (measured),Temp(¡æ)_1"
    ),
    "guarded from a spreadsheet": text_of(BDF_HEADER, lambda r: f'="{hms(r.t)}",{r.i},{r.v},{r.c}'),
    "date and hour": text_of("Date,Hour,I,V,Temp", lambda r: f"{r.when:%Y-%m-%d,%H:%M:%S},{r.i},{r.v},{r.c}"),
    "titles": 'sep=,\nA 5" cell\nTime,Current,Voltage\n1,2,3\n\n' + BDF,
    "footer": BDF + "\n,,,\nTotal,-30,450,3000\nRows exported,120\nEnd of test\n",
    "empty rows": BDF.replace("\n", "\n \n"),
    "header repeated": "\n".join([*LINES[:50], "\ufeff" + BDF_HEADER, *LINES[50:]]),
    "line break in a name": BDF.replace("current_ampere", '"Current\n(A)"'),
    "units row": text_of(
        "Time,Current,Voltage,Temp\nh,mA,mV,°C", lambda r: f"{r.t / 3600},{r.i * 1e3},{r.v * 1e3},{r.c}"
    ),
    "units beside": text_of("time,current,voltage,temp", lambda r: f"{r.t} s,{r.i * 1e3} mA,{r.v}V,{r.c} °C"),
    "thousands": text_of(
        "time_s;I (mA);U (mV);T (C)", lambda r: f"{r.t:,};{r.i * 1e3:,.0f};{r.v * 1e3:,.0f};{r.c}"
    ),
    "typographic minus": BDF.replace("-", "\u2212"),
    "brackets for minus": BDF.replace("-2", "(2)").replace("-1", "1-"),
    "nuls after a power cut": BDF + "\0" * 500,
}


@pytest.mark.parametrize("name", FORMS)
def test_an_ordinary_difference_changes_nothing(read, name):
    log = read(FORMS[name])
    assert_is_the_test(log)
    assert not any("left out" in note or "missing" in note for note in log.notes)


def workbook(**sheets):
    book, content = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def sheet(rows, time=lambda r: r.t):
    return [["Time", "Current (A)", "Voltage (V)", "Temp"], *([time(r), r.i, r.v, r.c] for r in rows)]


@pytest.mark.parametrize(
    "time",
    [lambda r: r.t, lambda r: r.when, lambda r: r.when.time(), lambda r: timedelta(seconds=86000 + r.t)],
)
def test_a_workbook_with_each_kind_of_time(read, time):
    assert_is_the_test(read(workbook(info=[["Report"]], record=sheet(ROWS, time))))


def test_a_log_runs_on_across_sheets_past_a_summary(read):
    summary = [["Cycle", "Test Time (s)", "Current (A)", "Voltage (V)"], [1, 1200, 0, 3.7]]
    assert_is_the_test(read(workbook(statistics=summary, ch_1=sheet(ROWS[:70]), ch_1_1=sheet(ROWS[70:]))))


def test_sheets_of_two_channels_need_a_choice(read):
    content = workbook(one=sheet(ROWS[:70]), two=sheet(ROWS))
    with pytest.raises(InputError, match="--sheet"):
        read(content)
    assert_is_the_test(read(content, sheet="two"))


def test_a_bad_value_is_missing_and_reported(read):
    log = read(BDF.replace("\n30.0,0,3.8,", "\n30.0,0,#N/A,").replace("\n50.0,0,", "\n50.0,inf,"))
    assert len(log) == len(ROWS) - 1
    assert np.flatnonzero(np.isnan(log.cell_voltages_v)).tolist() == [2]
    assert "values taken as missing: 2, the first being 'inf' under 'current_ampere' in row 6" in log.notes


def test_a_cut_off_last_line_gives_no_false_voltage(read):
    assert np.isnan(read(BDF + "1210,1.5,3.").cell_voltages_v[-1, 0])


def test_two_lines_run_together_give_no_false_row(read):
    log = read(BDF.replace("\n50.0,0,3.8,25.5\n", "\n50.0,0,3"))
    assert log.time_s[3:5].tolist() == [40, 70]


def test_a_missing_sensor_is_left_out(read):
    assert_is_the_test(
        read(text_of("time,current,voltage,T1,T2,T3", lambda r: f"{r.t},{r.i},{r.v},-9999,{r.c},0"))
    )


@pytest.mark.parametrize(
    ("name", "scale"), [("reference_soc", 1), ("reference_soc_pct", 100), ("True SOC", 100)]
)
def test_the_reference_is_a_fraction(read, name, scale):
    log = read(text_of(f"time,current,voltage,{name}", lambda r: f"{r.t},{r.i},{r.v},{0.6 * scale}"))
    np.testing.assert_allclose(log.reference_soc, 0.6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (BDF_HEADER, "no rows"),
        (bytes(range(256)) * 20, "neither text nor a workbook"),
        (b"PK\x03\x04 and no more", "damaged"),
        (gzip.compress(BDF.encode())[:-30], "cut short"),
        ("x," * 800_000, "characters long"),
        (BDF.replace("current_ampere", "current_limit_a"), "no current column.*--current-column"),
        (BDF.replace(".", ","), "more fields"),
        (
            BDF + text_of("time_s,voltage_v,current_ma", lambda r: f"{r.t},{r.v},{r.i}"),
            "second table.*row 122",
        ),
        (text_of("date,current,voltage", lambda r: f"{r.when.date()},{r.i},{r.v}"), "hardly moves"),
        (text_of("time,current,voltage", lambda r: f"{7e10 + r.t},{r.i},{r.v}"), "no Unix time"),
        (
            text_of("cell,time,current,voltage", lambda r: f"{r.n % 2},{r.t},{r.i},{r.v}"),
            "2 channels or cells",
        ),
        (text_of("Test Time Current Voltage", lambda r: f"{r.t} {r.i} {r.v}"), "with tabs"),
        (BDF.replace(BDF_HEADER, "Time Of Flight (s),Load Current (A),Cell Voltage (V),x"), "--time-column"),
        ("# bms-service recording, version 3\n" + BDF, "version 3.*upgrade"),
        (text_of("time,current,v,cell1,cell2", lambda r: f"{r.t},{r.i},52,{r.v},{r.v}"), "do not add up"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_wrong_file_is_refused_by_name_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("header", "line", "flag", "option"),
    [
        (
            "time,current,voltage",
            lambda r: f"{r.t},{r.i * 1e3},{r.v}",
            "--current-unit",
            {"current_unit": "mA"},
        ),
        ("time,current,voltage", lambda r: f"{r.t / 3600},{r.i},{r.v}", "--time-unit", {"time_unit": "h"}),
        ("time,current,voltage", lambda r: f"{r.t * 1e3},{r.i},{r.v}", "--time-unit", {"time_unit": "ms"}),
        ("time,I,V,Q (Ah)", lambda r: f"{r.t / 60},{r.i},{r.v},{r.ah}", "--time-unit", {"time_unit": "min"}),
        ("time,Amps,Volts", lambda r: f"{r.t},{r.i},{r.v * 1e3}", "--voltage-unit", {"voltage_unit": "mV"}),
        ("time,I (C),V,I (cA)", lambda r: f"{r.t},9,{r.v},{r.i}", "--current-unit", {"current_unit": "A"}),
        ("time,I,V,Current", lambda r: f"{r.t},7,{r.v},{r.i}", "--current-column", {"current_column": "4"}),
        (
            "time\tI\tV",
            lambda r: f"{r.t:.0f}\t{r.i:.3f}\t{r.v:.3f}".replace("\t0.000", "\t0").replace(".", ","),
            "--decimal",
            {"decimal": "comma"},
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, header, line, flag, option):
    with pytest.raises(InputError, match=flag):
        read(text_of(header, line))
    assert_is_the_test(read(text_of(header, line), temperature_column="none", **option), temperature=False)


def test_the_size_of_a_block_changes_nothing(read, monkeypatch):
    text = text_of("Step,Step Time (s),I (A),U (V)", lambda r: f"{r.step},{r.step_t},{r.i},{r.v}")
    for size in (1, 50, 333):
        monkeypatch.setattr(text_tables, "_BLOCK_CHARACTERS", size)
        assert_is_the_test(read(text), temperature=False)


def test_a_long_log_streams_in_chunks_and_again(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text(text_of(BDF_HEADER, lambda n: f"{n},{-(n % 7)},{3.7 - n % 7 / 100},25", range(60_000)))
    stream = open_log(path)
    sizes = [len(chunk) for chunk in stream]
    assert (sum(sizes), stream.progress) == (60_000, 1)
    assert max(sizes) < 20_000
    assert sizes == [len(chunk) for chunk in stream]


def test_a_text_log_needs_no_extra(tmp_path):
    (tmp_path / "log.csv").write_text(BDF)
    heavy = "{'scipy', 'matplotlib', 'python_calamine', 'sklearn', 'numba'} & set(sys.modules)"
    script = f"import sys; from bms_service.lab.logs import read_log; read_log(sys.argv[1]); print({heavy})"
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "log.csv"], text=True) == "set()\n"
    )


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 30), st.text('0159.,;:-e"/ \n\tTAh(', max_size=12)),
        max_size=4,
    )
)
def test_a_damaged_log_is_read_soundly_or_refused(tmp_path_factory, edits):
    text = "\n".join(LINES[:1] + LINES[10:25])
    for at, length, insert in edits:
        text = text[:at] + insert + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text)
    try:
        log = read_log(path)
    except InputError:
        return
    assert (np.diff(log.time_s) > 0).all()
    assert np.isfinite(log.current_a).all()
