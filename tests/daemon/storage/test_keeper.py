"""Saved state and recording, through the daemon as a process."""

import csv
import json
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

from bms_service.daemon.storage.state_file import read
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.pack import Pack
from tests.daemon.saved import saved
from tests.support.daemons import HOUSE, Client, Daemon, sample, width_pct
from tests.support.needs import program
from tests.support.processes import run_bms, wait_until

BLIND = [None, None]
"""No voltage, so that only the saved state can tell the SOC."""

KNOWN = HOUSE | {"initial_soc_pct": 60}


def drain(client):
    """From 60 % to 50 %."""
    for time_s in range(0, 361, 6):
        state = client.ask(sample(time_s, -10, BLIND))
    assert state["soc_pct"] == pytest.approx(50, abs=0.5)
    return state


def test_a_restart_goes_on_where_it_was_unless_the_state_is_discarded(make_daemon, client):
    daemon = make_daemon(packs={"house": KNOWN}).start()
    before = drain(client)
    assert daemon.stop() == 0
    assert [client.message("bms/status").payload for _ in range(2)] == [b"online", b"offline"]

    daemon.start()
    after = client.ask(sample(0, 0, BLIND))
    assert after["soc_pct"] == pytest.approx(before["soc_pct"], abs=0.1)
    assert width_pct(before) <= width_pct(after) < width_pct(before) + 5
    daemon.stop()

    daemon.start("--discard-state")
    assert client.ask(sample(0, 0, BLIND))["soc_pct"] == pytest.approx(60, abs=0.1)
    assert read(daemon.state_dir / "house.json.discarded-1")


def test_a_kill_a_damaged_file_and_changed_settings_lose_little(make_daemon, client):
    daemon = make_daemon(packs={"house": KNOWN}, save_interval_s=0.05).start()
    before = drain(client)
    for time_s in (361, 362, 363):
        client.ask(sample(time_s, 0, BLIND))
        wait_until(lambda time_s=time_s: saved(daemon).get("time_s") == time_s)
    daemon.kill()
    newest = daemon.state_dir / "house.json"
    torn = newest.read_bytes()[:200]
    newest.write_bytes(torn)

    daemon.settings["packs"] = {"house": KNOWN | {"reserve_soc_pct": 20, "capacity_ah": 11}}
    daemon.start()
    assert client.ask(sample(0, 0, BLIND))["soc_pct"] == pytest.approx(before["soc_pct"], abs=1)
    assert daemon.events("state_damaged")
    assert daemon.stop() == 0
    assert (daemon.state_dir / "house.json.damaged-1").read_bytes() == torn


@pytest.mark.parametrize(
    ("source", "is_changed"),
    [({"current_scale": 2}, False), ({}, True), ({"current_scale": 2, "invert_current": True}, True)],
)
def test_what_was_learnt_from_another_sign_or_scale_is_not_kept(make_daemon, client, source, is_changed):
    daemon = make_daemon(packs={"house": KNOWN | {"source": {"driver": "mqtt", "current_scale": 2}}}).start()
    before = client.ask(sample(0, 0, BLIND))
    daemon.stop()
    daemon.settings["packs"] = {"house": KNOWN | {"source": {"driver": "mqtt"} | source}}
    daemon.start()
    after = client.ask(sample(0, 0, BLIND))
    daemon.stop()
    assert after["soc_pct"] == pytest.approx(60, abs=0.1)
    assert (width_pct(after) > width_pct(before) + 30) == is_changed
    assert ("sign or scale changed" in daemon.log) == is_changed


def test_it_recovers_if_the_battery_was_charged_meanwhile(make_daemon, client):
    def rest_at(voltage_v):
        return [client.ask(sample(time_s, 0, [voltage_v] * 2)) for time_s in range(300)][-1]

    daemon = make_daemon().start()
    assert rest_at(3.55)["soc_pct"] < 35
    daemon.stop()
    daemon.start()
    assert rest_at(4.15)["soc_pct"] > 90


def test_a_restart_keeps_the_history_and_says_what_it_makes_of_saved_state(make_daemon, client):
    daemon = make_daemon(packs={"house": KNOWN}).start()
    drain(client)
    daemon.stop()
    daemon.start()
    assert len(json.loads(daemon.get("/battery.json?name=house&span=day"))["charge"]) > 0
    daemon.stop()
    assert daemon.events("initial_soc_unused")
    written = (daemon.state_dir / "house.json").read_bytes()

    daemon.settings["packs"] = {"house": KNOWN | {"series": 3}}
    daemon.start().stop()
    assert "restored" not in daemon.log
    assert daemon.events("state_unused")
    assert (daemon.state_dir / "house.json.discarded-1").read_bytes() == written


def test_a_newer_format_is_refused_by_name_and_left_alone(make_daemon):
    daemon = make_daemon()
    daemon.state_dir.mkdir()
    newer = json.dumps({"format": "bms-service state", "version": 2, "anything": []})
    (daemon.state_dir / "house.json").write_text(newer)
    assert daemon.launch().wait() == 1
    assert "house.json has state format version 2" in daemon.lines[-1]
    assert "Traceback" not in daemon.log
    assert (daemon.state_dir / "house.json").read_text() == newer


def test_the_first_format_is_still_read():
    pack = Pack("nmc", series=2, capacity_ah=10)
    pack.restore(read(Path(__file__).with_name("state-version-1.json")).pack, 0.0)
    assert pack.step(0.0, 0.0, BLIND).soc_pct == pytest.approx(50, abs=0.5)


def test_state_with_a_learner_is_still_read(tmp_path):
    shutil.copytree(Path(__file__).with_name("learnt-state-version-2"), tmp_path, dirs_exist_ok=True)
    pack = Pack(tmp_path / "cell.toml", series=2, capacity_ah=200)
    assert pack.restore(StateFolder(tmp_path).load("house", lambda _: None).pack, 0.0) == []
    estimate = pack.step(135_001.0, 0.0, BLIND)
    figures = (estimate.soc_pct, estimate.capacity_ah, estimate.charged_wh, estimate.current_offset_a)
    assert figures == pytest.approx((99.45, 165.4, 1164.9, 0.1805), rel=0.001)
    assert (len(pack.learner.frames), pack.learner.knowledge.studies) == (53, 2)


def test_a_disk_that_takes_nothing_is_reported_and_stops_nothing(make_daemon, client):
    daemon = make_daemon(save_interval_s=0.05, recording={"enabled": True}).start()
    client.ask(sample(1))
    wait_until((daemon.state_dir / "house.json").exists)

    # A limit on the size of files fails each write as a full disk does, even for root.
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    client.ask(sample(2))
    wait_until(lambda: daemon.events("state_not_saved") and daemon.events("samples_not_recorded"))
    assert not daemon.health()["storage"]["ok"]
    assert daemon.metric("bms_storage_errors_total", kind="state") >= 1
    assert client.ask(sample(3))["status"] == "ok"
    assert read(daemon.state_dir / "house.json")

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    client.ask(sample(4))
    daemon.wait_for(lambda health: health["storage"]["ok"])
    assert all(path.stat().st_size for path in (daemon.state_dir / "recordings").iterdir())


def test_a_folder_that_cannot_be_made_is_tried_again(make_daemon, client):
    daemon = make_daemon(save_interval_s=0.05)
    daemon.state_dir.write_text("in the way")
    daemon.start()
    assert client.ask(sample(1))["status"] == "ok"
    assert str(daemon.state_dir) in daemon.health()["storage"]["problem"]
    daemon.state_dir.unlink()
    wait_until((daemon.state_dir / "house.json").exists)


def test_two_daemons_cannot_share_a_folder(make_daemon, client):
    first = make_daemon().start()
    second = make_daemon("second", state_dir=str(first.state_dir))
    assert second.launch().wait() == 1
    (line,) = second.lines
    assert "another daemon is using" in line
    assert client.ask(sample(1))["status"] == "ok"


def test_a_replay_of_the_recording_gives_what_was_published(make_daemon, client, tmp_path):
    daemon = make_daemon(recording={"enabled": True}).start()
    published = []
    for time_s in range(200):
        current_a = -8.0 * (time_s // 20 % 2)
        cells = [3.8 + 0.01 * current_a, None if time_s == 50 else 3.82 + 0.01 * current_a]
        published.append(
            client.ask(sample(1.7e9 + time_s, current_a, cells, temperatures_c=[21.0]))["soc_pct"]
        )
    daemon.stop()
    (recording,) = (daemon.state_dir / "recordings").iterdir()
    out = tmp_path / "replay.csv"
    run_bms("replay", recording, "--cell=nmc", "--set=capacity_ah=10", "--out", out, check=True)
    with out.open() as file:
        assert [float(row["soc_pct"]) for row in csv.DictReader(file)] == pytest.approx(published, abs=1e-3)


def test_jumps_of_the_wall_clock_change_nothing(tmp_path, mosquitto):
    shown = subprocess.check_output(
        [program("faketime"), "-m", "-f", "+0", "printenv", "LD_PRELOAD"], text=True
    )
    offset = tmp_path / "clock"

    def set_clock(text):
        (tmp_path / "draft").write_text(text)
        shutil.move(tmp_path / "draft", offset)

    set_clock("+0")
    environment = {
        "LD_PRELOAD": shown.strip(),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    pack = KNOWN | {"stale_after_s": 600}
    with (
        Daemon(tmp_path, mosquitto.port, packs={"house": pack}, environment=environment).start() as daemon,
        Client(mosquitto.port) as client,
    ):
        first = client.ask(sample(None, -1, BLIND))
        for text, jump_s in (("+3600", 3600), ("-86400", -86_400)):
            set_clock(text)
            state = client.ask(sample(None, -1, BLIND))
            assert state["time"] - first["time"] == pytest.approx(jump_s, abs=120)
            assert state["soc_pct"] == pytest.approx(first["soc_pct"], abs=0.3)
            assert width_pct(state) == pytest.approx(width_pct(first), abs=0.3)
        assert daemon.metric("bms_samples_rejected_total") == 0


def test_what_a_silent_board_last_allowed_still_binds_beside_a_shunt(make_daemon, client):
    house = HOUSE | {"shunt": {"driver": "mqtt"}, "stale_after_s": 3600}
    daemon = make_daemon(packs={"house": house}).start()
    client.ask({"current_a": 0, "voltage_v": 7.6, "charge_allowed_a": 0})
    assert daemon.stop() == 0

    daemon.start()
    client.send({"current_a": -1, "voltage_v": 7.59}, "bms/house/shunt/sample")
    state = client.next("bms/house/state", lambda state: state["current_a"] == -1)
    assert (state["charge_limit_a"], state["charge_limited_by"]) == (0, "board")
