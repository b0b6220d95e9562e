import asyncio
import tomllib

import pytest

from bms_service.cli.probe_settings import bank_table, guess_cell, guess_series
from bms_service.cli.probing import probe, stable_name
from bms_service.errors import InputError
from drivers.probe.columns import guess_columns
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import cancelled_at_exit, driving, until
from tests.support.processes import run_bms
from tests.support.serial_devices import playing, scripted


@pytest.mark.parametrize(
    ("driver", "variant", "capacity_ah"),
    [
        ("jbd", None, 200),
        ("daly", "padded", 200),
        ("jk", None, 200),
        ("vedirect", None, 200),
        ("line", "csv", 100),
    ],
)
@in_event_loop
async def test_the_printed_settings_work_as_they_stand(tmp_path, driver, variant, capacity_ah):
    async with playing(driver, variant=variant, faults=["echo"]) as (_, source):
        done = await asyncio.to_thread(run_bms, "probe", source["port"], "--patience-s", 0.4, "--readings", 1)
        assert done.returncode == 0, done.stderr
        assert "-12.30 A" in done.stdout
        pack = tomllib.loads(done.stdout)["packs"]["house"]
        assert (pack["cell"], pack["series"], pack["capacity_ah"]) == ("lfp", 4, capacity_ah)
        assert pack["source"]["driver"] == driver
        assert "baud" not in pack["source"]
        (tmp_path / "bms.toml").write_text(done.stdout)
        checked = await asyncio.to_thread(run_bms, "check", tmp_path / "bms.toml")
        assert checked.returncode == 0, checked.stderr
        async with driving(pack["source"]) as host:
            await until(lambda: host.samples)


@in_event_loop
async def test_unnamed_columns_are_guessed_and_marked_as_a_guess(capsys):
    async def print_rows(port):
        for time_ms in range(0, 10**7, 1000):
            port.write(b"%d,-1.5,3.301,3.302,21.5\r\n" % time_ms)
            await asyncio.sleep(0.01)

    with scripted() as port:
        async with cancelled_at_exit(print_rows(port)):
            await probe(port.path, 57_600, patience_s=0.2, reading_count=1)
    printed = capsys.readouterr().out
    source = tomllib.loads(printed)["packs"]["house"]["source"]
    assert (source["columns"], source["baud"]) == (
        ["time_ms", "current_a", "cell1_v", "cell2_v", "-"],
        57_600,
    )
    assert "is a guess" in printed


@pytest.mark.parametrize(
    ("row", "columns"),
    [
        (b"-1.5,13.2", ["current_a", "voltage_v"]),
        (b"-1500;3301", ["current_ma", "cell1_mv"]),
        (b"boot ok", None),
    ],
)
def test_column_guesses(row, columns):
    assert guess_columns((row + b"\n") * 6) == columns


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (lambda _: b"", "TX and RX"),
        (lambda request: request, "our own requests"),
        (lambda _: b"\xf0" * 9, "no known frame"),
    ],
)
@in_event_loop
async def test_with_no_answer_it_says_what_it_tried_and_what_to_check(answer, advice):
    with scripted(answer) as port, pytest.raises(InputError, match=advice) as caught:
        await probe(port.path, None, patience_s=0.05, reading_count=1)
    assert "jbd, daly, jk, vedirect and line at 9600, 115200, 19200, 57600, 38400 baud" in str(caught.value)


def test_a_missing_port_is_one_line(tmp_path):
    done = run_bms("probe", tmp_path / "ttyUSB9")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.splitlines()[-1].startswith(f"error: {tmp_path}/ttyUSB9 does not exist; ")


def test_a_numbered_port_is_given_its_stable_name(tmp_path):
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id/usb-maker").symlink_to(tmp_path / "ttyUSB0")
    assert stable_name(str(tmp_path / "ttyUSB0"), tmp_path / "by-id") == str(tmp_path / "by-id/usb-maker")
    assert stable_name(str(tmp_path / "ttyUSB1"), tmp_path / "by-id") == str(tmp_path / "ttyUSB1")


def test_usual_packs_are_guessed():
    assert [guess_series(voltage_v) for voltage_v in (3.9, 12.1, 14.2, 26.4, 37.0, 53.0)] == [
        1,
        4,
        4,
        8,
        10,
        16,
    ]
    assert [guess_cell(3.3, None), guess_cell(3.6, 99), guess_cell(3.6, 30), guess_cell(4.1, 99)] == [
        *["lfp"] * 2,
        *["nmc"] * 2,
    ]


@pytest.mark.parametrize(
    ("cell", "series", "is_bank"), [("lfp", 16, True), ("lfp", 15, False), ("nmc", 16, False)]
)
def test_only_like_packs_are_printed_as_a_bank(cell, series, is_bank):
    packs = [
        "[packs.a]",
        'cell = "lfp"',
        "series = 16",
        "[packs.b]",
        f'cell = "{cell}"',
        f"series = {series}",
    ]
    banks = tomllib.loads("\n".join(bank_table(packs))).get("banks")
    assert banks == ({"house": {"packs": ["a", "b"]}} if is_bank else None)
