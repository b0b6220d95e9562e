import os
import pty
import re
import select
import signal
import socket

import numpy as np
import pytest

from bms_service import Pack
from bms_service.cli.demo.run import _free_port
from bms_service.cli.demo.scenes import choose_scene
from bms_service.lab.logs import read_log
from tests.support.demos import Demo
from tests.support.processes import is_listening, run_bms, wait_until

PACK_ROW = re.compile(
    r"Pack +([\d.]+) +([\d.]+) to +([\d.]+) +([\d.]+) +[\d.]+ +([\d.]+) +([\d.]+) +\d.* (?:min|d)"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "demo").mkdir()
    return tmp_path / "demo"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_it_publishes_estimates_and_a_signal_leaves_nothing_behind(folder, ending):
    with Demo(folder, "--speed", 10) as demo, demo.client() as client:
        state = client.next("bms/demo/state")
        assert len(state["cell_soc_pct"]) == 8
        assert state["soc_low_pct"] < 85 < state["soc_high_pct"]
        demo.wait_for(lambda: "Truth" in demo.output)
        demo.process.send_signal(ending)
        assert demo.process.wait(60) == 0
    assert f"-p {demo.mqtt_port} -t 'bms/demo/state'" in demo.output
    assert f"http://127.0.0.1:{demo.http_port}/metrics" in demo.output
    assert "Traceback" not in demo.output
    assert "\x1b" not in demo.output
    assert not is_listening(demo.mqtt_port)
    assert list(folder.iterdir()) == []


def test_a_signal_during_the_first_compilation_ends_it_too(folder, tmp_path):
    with Demo(folder, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}) as demo:
        demo.wait_for(lambda: "Compiling the filter" in demo.output)
        assert "Status page" in demo.output
        demo.process.terminate()
        assert demo.process.wait(60) == 0
    assert "Playing" not in demo.output
    assert not is_listening(demo.mqtt_port)
    assert list(folder.iterdir()) == []


def test_a_terminal_shows_the_estimate_beside_the_truth_with_power_and_time_left(folder):
    ours, theirs = pty.openpty()
    shown = bytearray()

    def full_row():
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65_536))
        return PACK_ROW.search(re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode(errors="ignore")))

    terminal = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with Demo(folder, "--speed", 200, env=terminal, stdout=theirs) as demo:
        soc_pct, low_pct, high_pct, truth_pct, give_w, take_w = map(float, demo.wait_for(full_row).groups())
    os.close(ours)
    os.close(theirs)
    assert low_pct <= soc_pct <= high_pct
    assert low_pct <= truth_pct <= high_pct
    assert give_w > 0
    assert take_w > 0 or high_pct > 99
    wait_until(lambda: not is_listening(demo.mqtt_port), 30)  # the broker does not outlive a SIGKILL


def test_within_two_minutes_of_it_the_capacity_is_learnt_and_the_weak_cell_named():
    scene = choose_scene(None, None, None, None)
    pack = Pack.from_settings(scene.pack)
    for reading in scene.readings:
        estimate = pack.step(
            reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c
        )
        named = [(finding["kind"], finding["cell"]) for finding in estimate.findings if finding["cell"]]
        if named or reading.time_s > 120 * scene.speed:
            break
    assert named == [("low_capacity", 3)]
    assert estimate.capacity_ah == pytest.approx(scene.true_capacity_ah(), rel=0.08)
    assert estimate.soc_high_pct - estimate.soc_low_pct < 15


def test_a_real_log_is_followed_to_its_end(folder, datasets):
    path = datasets / "cells/inr18650-20r/test/fuds-25c-from80.csv"
    log = read_log(path)
    with Demo(folder, "--log", path, "--speed", 5000) as demo, demo.client() as client:
        states = [client.next("bms/demo/state")]
        while states[-1]["time"] < log.time_s[-1]:
            states.append(client.next("bms/demo/state"))
        demo.wait_for(lambda: "The log has ended" in demo.output)
    reference_pct = 100 * np.interp([state["time"] for state in states], log.time_s, log.reference_soc)
    errors_pct = [state["soc_pct"] for state in states] - reference_pct
    assert len(states) > len(log) / 2
    assert np.sqrt(np.mean(errors_pct**2)) < 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--speed", "0"], "--speed must be"),
        (["--speed", "nan"], "--speed must be"),
        (["--log", "absent.csv"], "absent.csv"),
        (["--cell", "lfp"], "add --log"),
        (["--mqtt-port", "TAKEN"], "in use"),
        (["--http-port", "TAKEN"], "in use"),
        (["--http-port", "TAKEN", "--mqtt-port", "TAKEN"], "are the same"),
    ],
)
def test_a_mistake_gets_one_line(folder, arguments, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run_bms("demo", *(port if word == "TAKEN" else word for word in arguments), cwd=folder)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert cause in line


def test_a_usual_port_that_is_taken_gives_way_to_a_free_one():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        usual = taken.getsockname()[1]
        assert _free_port(usual, beside=None) not in (0, usual)
    assert _free_port(usual, beside=usual) != usual
