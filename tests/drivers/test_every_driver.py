"""The suite that holds for every driver: `bms simulate` and `bms run` as processes, over the real transport.

Many simulators play at once to one daemon, so the clean packs also show that faulty ones hold up no other.
The racks have a daemon of their own, and play only with faults, since they share all but their codecs.
"""

import contextlib
import csv
import json
import re
import subprocess
import time
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from bms_service import Pack
from drivers import registry
from tests.support.daemons import Client, Daemon
from tests.support.plugins import install_plugin
from tests.support.processes import BMS, Mosquitto, wait_until
from tests.support.serial_devices import BUS_DRIVERS

PLUGIN = "acme"
BLUETOOTH = {"ble", "victron-ble"}  # a process has one system bus, so tests/bluetooth plays these
DRIVERS = [*(name for name in registry.names() if name not in BLUETOOTH), PLUGIN]
RACKS = [driver for driver in BUS_DRIVERS if driver != "daly"]
CASES = [(driver, faulty) for driver in DRIVERS for faulty in (False, True) if faulty or driver not in RACKS]
CELL = "inr18650-20r"  # a fitted model, so that an error points at the driver
CAPACITY_AH = 50
DISCHARGED_PCT = 12
LAG_PCT = 3  # the truth is read when a state arrives, which on a busy machine is seconds after its sample
# About 1.1 C throughout. Outages take turns every 11 s, so that each comes within the discharge.
PLAY = f"--cell {CELL} --capacity-ah {CAPACITY_AH} --soc-pct 90 --cycle markov --speed 10"
FAULTS = "--fault all --fault-period-s 11 --outage-s 1.5"
FAULT_METRICS = ("bms_source_faults_total", "bms_samples_rejected_total")

pytestmark = [pytest.mark.xdist_group("every_driver"), pytest.mark.timeout(600)]


@dataclass
class Run:
    """One simulator, and what the daemon made of it."""

    driver: str
    is_faulty: bool
    folder: Path
    states: list = field(default_factory=list)
    fault_counts: dict = field(default_factory=dict)

    @property
    def name(self):
        return f"{self.driver}-{'faulty' if self.is_faulty else 'clean'}"

    @property
    def fresh(self):
        return [state for state in self.states if state["status"] != "stale"]

    def start(self, broker_port):
        device = "line --variant checked" if self.driver == PLUGIN else self.driver
        flags = (
            f"--driver {device} {PLAY} {FAULTS if self.is_faulty else ''} --mqtt-port {broker_port}".split()
        )
        files = ["--settings-out", f"{self.name}.toml", "--truth-out", f"{self.name}.csv"]
        with (self.folder / f"{self.name}.log").open("w") as log:
            self.process = subprocess.Popen(
                [*BMS, "simulate", *flags, *files], cwd=self.folder, stdout=log, stderr=log
            )

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def pack_settings(self):
        printed = self.folder / f"{self.name}.toml"
        wait_until(lambda: printed.exists() or self.process.poll() is not None)
        assert printed.exists(), printed.with_suffix(".log").read_text()
        pack = tomllib.loads(printed.read_text())["packs"]["simulated"]
        if self.driver == PLUGIN:
            pack["source"] = {"driver": PLUGIN, "port": pack["source"]["port"]}
        return pack | {"stale_after_s": 1, "forecast_interval_s": 0, "per_cell_topics": False}

    def truth(self, column, states):
        """The true values at the moments when `states` arrived."""
        rows = list(csv.DictReader((self.folder / f"{self.name}.csv").read_text().splitlines()[:-1]))
        times_s, values = ([float(row[name]) for row in rows] for name in ("unix_time_s", column))
        return np.interp([state["arrived_s"] for state in states], times_s, values)

    def collect(self, client):
        """True once enough has been discharged, and the last 20 states are fresh."""
        topic = f"bms/{self.name}/state"
        while client.waiting(topic):
            message = client.message(topic)
            arrived_s = message.timestamp + time.time() - time.monotonic()
            self.states.append(json.loads(message.payload) | {"arrived_s": arrived_s})
        if len(self.states) < 20 or any(state["status"] == "stale" for state in self.states[-20:]):
            return False
        first_pct, last_pct = self.truth("soc_pct", [self.fresh[0], self.fresh[-1]])
        return first_pct - last_pct >= DISCHARGED_PCT


def documented_plugin():
    return (Path(__file__).parents[2] / "examples/acme_shunt.py").read_text()


def play(folder, cases):
    install_plugin(folder, "acme_shunt", documented_plugin(), names=[PLUGIN])
    Pack(CELL).warm_up()  # or the batteries run down while the daemon compiles
    runs = [Run(driver, is_faulty, folder) for driver, is_faulty in cases]
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        client = stack.enter_context(Client(broker.port, ["bms/+/state"]))
        other_broker = stack.enter_context(Mosquitto(folder))  # two simulators cannot share a topic
        for run in runs:
            run.start((other_broker if run.is_faulty else broker).port)
            stack.callback(run.stop)
        packs = {run.name: run.pack_settings() for run in runs}
        if "mqtt-faulty" in packs:
            packs["mqtt-faulty"]["source"]["broker"] = {"host": "127.0.0.1", "port": other_broker.port}
        daemon = Daemon(folder / "daemon", broker.port, packs=packs, environment={"PYTHONPATH": str(folder)})
        stack.enter_context(daemon).start()
        unfinished, deadline_s = runs, time.monotonic() + 120
        while unfinished and time.monotonic() < deadline_s:  # one that never finishes fails its own tests
            time.sleep(0.5)
            unfinished = [run for run in unfinished if not run.collect(client)]
        faults = [series for series in daemon.metrics() if series.name in FAULT_METRICS]
        for run in runs:
            run.fault_counts = {
                s.labels["reason"]: s.value for s in faults if s.labels["pack"] == run.name and s.value
            }
        assert daemon.stop() == 0, daemon.log
    return {(run.driver, run.is_faulty): run for run in runs}


@pytest.fixture(scope="module")
def racks(tmp_path_factory):
    return play(tmp_path_factory.mktemp("racks"), [case for case in CASES if case[0] in RACKS])


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    return play(tmp_path_factory.mktemp("others"), [case for case in CASES if case[0] not in RACKS])


@pytest.fixture(params=CASES, ids=lambda case: f"{'faulty' if case[1] else 'clean'}-{case[0]}")
def run(request):
    return request.getfixturevalue("racks" if request.param[0] in RACKS else "others")[request.param]


def test_the_published_soc_follows_the_truth(run):
    true_pct = run.truth("soc_pct", run.fresh)
    assert true_pct[0] - true_pct[-1] >= DISCHARGED_PCT
    # How close it comes depends on when the daemon started, which its own interval allows for.
    last = run.fresh[-1]
    assert last["soc_low_pct"] - LAG_PCT < true_pct[-1] < last["soc_high_pct"] + LAG_PCT
    assert last["soc_high_pct"] - last["soc_low_pct"] < 50


def test_the_charge_is_counted_whenever_the_source_is_heard(run):
    """What flows during an outage, or while a busy machine stalls, may or may not be counted."""
    counted_pct = 100 * (run.fresh[-1]["cycles"] - run.fresh[0]["cycles"])
    steps_pct = -np.diff(run.truth("soc_pct", run.fresh))
    is_heard = np.diff([state["arrived_s"] for state in run.fresh]) < 0.5
    assert 0.85 * steps_pct[is_heard].sum() < counted_pct < steps_pct.sum() + LAG_PCT


def test_no_wrong_current_or_voltage_is_published(run):
    assert run.fresh
    assert all(-1.35 < state["current_a"] / CAPACITY_AH < -0.9 for state in run.fresh)
    assert all(3.2 < state["voltage_v"] / 4 < 4.2 for state in run.fresh if state["voltage_v"] is not None)
    assert "driver_error" not in run.fault_counts


def test_the_boards_own_soc_is_published_beside_ours(run):
    last = run.fresh[-1]
    assert last["board_soc_pct"] == pytest.approx(run.truth("soc_pct", [last])[0], abs=5)


@pytest.mark.parametrize("run", [(driver, True) for driver in DRIVERS], ids=DRIVERS, indirect=True)
def test_faults_are_counted_and_an_outage_makes_the_pack_stale_until_it_ends(run):
    statuses = "".join("s" if state["status"] == "stale" else "f" for state in run.states)
    assert re.search("fs+f", statuses)
    assert run.fault_counts
