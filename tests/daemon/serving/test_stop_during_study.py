"""A daemon that ends while the learner's solve is on its thread."""

import itertools
import shutil
import sys
from pathlib import Path

import pytest

from bms_service import Pack
from bms_service.daemon.storage.state_file import Saved, encode, read
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.daemon.storage.time_away import moment
from tests.daemon.saved import saved
from tests.support import daemons
from tests.support.daemons import sample
from tests.support.processes import wait_until

LEARNT = Path(__file__).parents[1] / "storage/learnt-state-version-2"
BMS_WITH_ENDLESS_SOLVE = """
import sys, threading
from bms_service.cli.app import main
from bms_service.learning import learner

def study(*_):
    print("solving", file=sys.stderr)
    threading.Event().wait()

learner.study = study
main()
"""
STEP_S = 300
STEPS_TO_A_STUDY = 7 * 3600 // STEP_S


def readings():
    """A slow discharge from where the saved state ends. The voltages move, so that none counts as frozen."""
    for step in itertools.count(1):
        yield 135_000 + step * STEP_S, -4.0 - step % 2, [3.33 - 0.0002 * step] * 2


def test_neither_a_kill_nor_a_stop_waits_for_the_solve_or_loses_its_frames(make_daemon, client, monkeypatch):
    monkeypatch.setattr(daemons, "BMS", [sys.executable, "-c", BMS_WITH_ENDLESS_SOLVE])
    settings = {"cell": str(LEARNT / "cell.toml"), "series": 2, "capacity_ah": 200, "stale_after_s": 3600}
    settings["source"] = {"driver": "mqtt", "clock_speed": 10_000}  # or a slow step may pass for ms
    daemon = make_daemon(packs={"house": settings}, save_interval_s=0.05)
    shutil.copytree(LEARNT, daemon.state_dir)
    path = daemon.state_dir / "house.json"
    path.write_bytes(encode(Saved(moment(), read(path).pack)))  # so that the date does not matter
    coming = readings()

    def send(count):
        return [client.ask(sample(*reading)) for reading in itertools.islice(coming, count)][-1]

    daemon.start()
    before = send(STEPS_TO_A_STUDY)
    wait_until(lambda: "solving" in daemon.log and saved(daemon).get("time_s") == before["time"])
    daemon.kill()

    daemon.start()
    assert send(1)["soc_pct"] == pytest.approx(before["soc_pct"], abs=0.5)
    last = send(STEPS_TO_A_STUDY)
    wait_until(lambda: "solving" in daemon.log)
    daemon.process.terminate()
    assert daemon.process.wait(60) == 0
    assert saved(daemon).get("time_s") == last["time"]

    pack = Pack(LEARNT / "cell.toml", series=2, capacity_ah=200)
    pack.restore(StateFolder(daemon.state_dir).load("house", lambda _: None).pack, 0.0)
    frames, studies = pack.learner.frames, pack.learner.knowledge.studies
    assert len(frames) > frames.solved == 53
    for reading in itertools.islice(coming, STEPS_TO_A_STUDY):
        pack.step(*reading)
    assert pack.learner.knowledge.studies == studies + 1
    assert pack.learner.frames.solved > len(frames)
