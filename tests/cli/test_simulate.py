import csv
import signal
import subprocess
import sys
import tomllib

import pytest

from bms_service.cli.app import main
from bms_service.daemon.settings.file import load_settings
from simulators.devices import DRIVERS
from tests.support.asynchronous import in_event_loop
from tests.support.hosts import driving, until
from tests.support.processes import BMS, free_port, is_listening, run_bms, wait_until

LOG = "test_time_second,current_ampere,voltage_volt,reference_soc\n0,0,{0},0.9\n1,-1,{0},0.8\n2,-1,{0},0.7\n"


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, and gives its output or its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bms_service.cli.simulation.play._DRAIN_S", 0)

    def run(flags):
        usual = f"bms simulate --duration-s 5 --speed 25 --mqtt-port {free_port()} --driver jbd"
        monkeypatch.setattr(sys, "argv", f"{usual} {flags}".split())
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code or capsys.readouterr().out

    return run


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_printed_settings_are_valid_as_they_stand(driver, simulate, tmp_path):
    printed = simulate(f"--driver {driver} --cell nmc --series 3 --settings-out s.toml --truth-out t.csv")
    assert tomllib.loads(printed) == tomllib.loads((tmp_path / "s.toml").read_text())
    pack = load_settings(tmp_path / "s.toml", {}).packs["simulated"]
    assert (pack.cell, pack.series, pack.source.driver, pack.source.clock_speed) == ("nmc", 3, driver, 25)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert {0} <= {float(row["time_s"]) for row in rows} <= {0, 1, 2, 3, 4, 5}
    assert float(rows[0]["cell_3_soc_pct"]) == pytest.approx(80, abs=4)


def test_days_are_played_in_long_steps(simulate, tmp_path):
    simulate("--driver line --cycle house --speed 1e6 --interval-s 120 --duration-s 86400 --truth-out t.csv")
    rows = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [float(row["time_s"]) for row in rows] == list(range(0, 86_401, 120))


def test_a_second_run_replaces_its_own_files_and_starts_with_no_saved_state(simulate):
    first, second = (tomllib.loads(simulate("--settings-out s.toml --truth-out t.csv")) for _ in range(2))
    assert first["state_dir"] != second["state_dir"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--driver modbus", "choose from mqtt, line"),
        ("--variant venus", "jbd has no 'venus'"),
        ("--driver mqtt --fault echo", "choose from noise"),
        ("--driver mqtt --variant venus --ailment board_alarm", "sends no board_alarm"),
        ("--speed 0", "--speed"),
        ("--speed 2000", "1500 at most"),
        ("--speed nan", "--speed"),
        ("--interval-s 0", "--interval-s"),
        ("--log log.csv --interval-s 60", "leave out --interval-s"),
        ("--series 5000", "--series"),
        ("--driver can-dbc --variant multiplexed --series 19", "at most 18"),
        ("--cell lead", "cannot be simulated"),
        ("--outage-s 100", "shorter than"),
        ("--mqtt-host mqtt://x", "bare name"),
        ("--settings-out mine.toml", "not from bms simulate"),
        ("--truth-out mine.toml", "not from bms simulate"),
        ("--port mine.toml", "exists already"),
        ("--truth-out nowhere/t.csv", "no folder"),
        ("--log log.csv --truth-out ./log.csv", "different files"),
        ("--log log.csv --cycle dst", "give one"),
        ("--log log.csv", "--cell"),
        ("--log log.csv --cell inr18650-20r", "a whole pack"),
        ("--log log.csv --cell lfp", "--capacity-ah"),
        ("--log missing.csv", "missing.csv"),
    ],
)
def test_a_wrong_flag_gives_one_line_and_harms_no_file(flags, message, simulate, tmp_path):
    files = {"mine.toml": "# mine", "log.csv": LOG.format(13.2)}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    error = simulate(flags)
    assert error.startswith("error: ")
    assert message in error
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_a_broker_that_does_not_answer_is_named(simulate):
    assert "no answer from the broker at 127.0.0.1" in simulate("--driver mqtt --mqtt-host 127.0.0.1")


@pytest.mark.parametrize("voltage_v", [3.3, 13.2], ids=["one cell", "whole pack"])
def test_a_log_is_played_as_a_series_pack(voltage_v, simulate, tmp_path, monkeypatch):
    shown = []

    async def show(_, reading):
        shown.append(reading)

    monkeypatch.setattr("simulators.devices.mqtt.DEVICE.show", show)
    (tmp_path / "log.csv").write_text(LOG.format(voltage_v))
    simulate("--driver mqtt --log log.csv --cell lfp --capacity-ah 2 --series 4")
    assert [reading.truth.soc_pct for reading in shown] == pytest.approx([90, 80, 70])
    assert shown[1].cell_voltages_v == pytest.approx([3.3] * 4)


@pytest.mark.parametrize(("driver", "ending"), [("mqtt", signal.SIGINT), ("can-inverter", signal.SIGTERM)])
@in_event_loop
async def test_it_serves_another_process_until_a_signal_and_leaves_nothing(driver, ending, tmp_path):
    port, path = free_port(), tmp_path / "s.toml"
    flags = ["--driver", driver, "--speed", "20", "--mqtt-port", str(port), "--settings-out", path]
    if driver != "mqtt":
        flags += ["--port", tmp_path / "port"]
    with subprocess.Popen([*BMS, "simulate", *flags], stdout=subprocess.DEVNULL) as process:  # noqa: ASYNC220
        try:
            await until(path.exists, 120)
            settings = tomllib.loads(path.read_text())
            source = settings["packs"]["simulated"]["source"]
            async with driving(source | {"broker": settings["mqtt"]} if driver == "mqtt" else source) as host:
                await until(lambda: any(sample.current_a < -20 for sample in host.samples))
        finally:
            process.send_signal(ending)
    assert process.returncode == 0
    assert list(tmp_path.iterdir()) == [path]
    wait_until(lambda: not is_listening(port), 10)


def test_several_packs_share_one_port_and_have_a_bank_and_a_truth_each(tmp_path):
    truth = tmp_path / "truth.csv"
    flags = "--driver seplos --packs 3 --speed 100 --duration-s 20"
    done = run_bms("simulate", *flags.split(), "--truth-out", truth)
    settings = tomllib.loads(done.stdout)
    sources = [pack["source"] for pack in settings["packs"].values()]
    assert settings["banks"] == {"simulated": {"packs": ["pack1", "pack2", "pack3"]}}
    assert [(source["port"], source["address"]) for source in sources] == [
        (sources[0]["port"], n) for n in (1, 2, 3)
    ]
    row = {name: float(value) for name, value in next(csv.DictReader(truth.read_text().splitlines())).items()}
    assert row["soc_pct"] == pytest.approx(sum(row[f"pack{n}_soc_pct"] for n in (1, 2, 3)) / 3, abs=0.001)
