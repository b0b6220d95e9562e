"""A real Home Assistant, a real daemon, and Mosquitto with the shipped rules: make test-home-assistant."""

import contextlib
import itertools
import json
import os
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from bms_service import Pack
from bms_service.daemon.outputs.home_assistant.entities import entities_of, values_of
from bms_service.daemon.settings.outputs import HomeAssistantSettings
from bms_service.daemon.settings.schema import DaemonPackSettings
from bms_service.daemon.view import PackView
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle
from tests.support.brokers import login, shipped_broker
from tests.support.daemons import HOUSE, Client, Daemon, sample
from tests.support.discharge import PACK, discharge
from tests.support.processes import wait_until

STATISTICS_ROWS_A_DAY = 288 + 24  # for each sensor: one every five minutes, and one an hour


@pytest.fixture
def home(tmp_path):
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(shipped_broker(tmp_path))
        name, password = login("gateway")
        daemon = Daemon(
            tmp_path / "gateway",
            port,
            packs={"left": PACK, "right": HOUSE | {"series": 4, "stale_after_s": 3600}},
            banks={"house": {"packs": ["left", "right"]}},
            mqtt={"username": name, "password": password},
            home_assistant={"enabled": True, "interval_s": 2},
        )
        stack.enter_context(daemon).start()
        (tmp_path / "ha").mkdir()
        (tmp_path / "ha/configuration.yaml").touch()
        log = tmp_path / "ha.log"
        command = [os.environ["HOME_ASSISTANT_PYTHON"], Path(__file__).with_name("instance.py")]
        instance = subprocess.Popen(
            [*command, tmp_path / "ha", str(port), *login("reader")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stack.enter_context(log.open("w")),
            text=True,
        )
        stack.enter_context(instance)
        stack.callback(instance.kill)

        def ask(line):
            print(line, file=instance.stdin, flush=True)
            answer = instance.stdout.readline()
            assert answer, log.read_text()
            return json.loads(answer)

        def states(prefix=""):
            time.sleep(0.2)
            assert "Traceback" not in log.read_text(), log.read_text()
            return {name: each["state"] for name, each in ask("entities").items() if prefix in name}

        client = stack.enter_context(Client(port, ["bms/#"], login=login("gateway")))
        wait_until(lambda: states().get("sensor.left_state_of_charge") == "unavailable")
        yield SimpleNamespace(daemon=daemon, client=client, ask=ask, states=states, port=port)
        assert log.read_text() == ""


def test_it_shows_the_figures_and_never_a_frozen_one(home):
    state, _ = discharge(home.client, "bms/left")
    home.client.ask(sample(0, cells=[3.8] * 4, board_alarms=["overheated"]), "bms/right")
    wait_until(lambda: home.states()["sensor.left_state_of_charge"] == str(round(state["soc_pct"], 1)))
    wait_until(lambda: home.states()["sensor.house_packs_reporting"] == "2")
    wait_until(lambda: home.states()["sensor.left_time_left_median"].isdigit())
    shown = home.ask("entities")
    assert shown["sensor.left_cell_4_voltage"]["state"] == "disabled"
    assert shown["binary_sensor.left_problem"]["state"] == "off"
    assert shown["binary_sensor.house_problem"]["state"] == "on"
    assert shown["sensor.right_findings"]["attributes"]["findings"][0]["kind"] == "board_alarm"
    meter = shown["sensor.left_energy_out"]
    assert float(meter["state"]) == pytest.approx(state["discharged_wh"] / 1000, abs=0.001)
    assert (
        meter["attributes"].items() >= {"device_class": "energy", "state_class": "total_increasing"}.items()
    )

    home.daemon.kill()
    wait_until(lambda: set(home.states().values()) == {"unavailable", "disabled"})
    home.daemon.settings |= {"packs": {"left": PACK | {"forecast_interval_s": 0}, "port": HOUSE}, "banks": {}}
    home.daemon.start()
    wait_until(lambda: not (home.states(".right_") or home.states(".house_") or home.states("time_left")))
    wait_until(lambda: home.states(".port_"))
    assert set(home.states().values()) <= {"unavailable", "disabled", None}


def test_a_deleted_device_is_cleared_from_the_broker(home):
    def retained():
        with Client(home.port, ["homeassistant/#"], login=login("reader")) as late:
            time.sleep(1)
            return [topic for topic in late.topics() if "bms_right" in topic]

    wait_until(lambda: len(home.states(".right_")) == len(retained()))
    home.daemon.stop()
    home.ask("delete right")
    wait_until(lambda: not retained())


def test_a_day_of_a_restless_pack_takes_under_10_mb_of_the_recorder(home):
    """The values of eight hours, at the default interval, are sent in a rush."""
    interval_s = int(HomeAssistantSettings().interval_s)
    settings = DaemonPackSettings(cell="lfp", series=16, capacity_ah=280)
    pack, view = Pack.from_settings(settings), PackView("left", "bms/left", settings)
    entities = entities_of(view)
    home.daemon.stop()  # the test speaks in its place
    for topic in ("bms/status", "bms/left/availability"):
        home.client.send("online", topic, retain=True)
    before = home.ask("recorded")
    readings = run_cycle(SimulatedPack("lfp", series=16, capacity_ah=280, soc_pct=95), "markov")
    sent = 0
    for reading in itertools.islice(readings, 8 * 3600):
        view.estimate = pack.step(
            reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c
        )
        if reading.time_s % interval_s == 0:
            view.forecast = pack.forecast()
            home.client.send(values_of(view, entities), "bms/left/home_assistant")
            sent += 1
            time.sleep(0.05)
    time.sleep(3)
    after = home.ask("recorded")
    rows = after["rows"] - before["rows"]
    assert rows > 5 * sent
    row_bytes = (after["bytes"] - before["bytes"]) / rows
    rows_a_day = rows / sent * 86_400 / interval_s
    rows_a_day += STATISTICS_ROWS_A_DAY * sum(entity.enabled for entity in entities)
    print(f"{rows_a_day:.0f} rows of {row_bytes:.0f} B: {rows_a_day * row_bytes / 1e6:.1f} MB a day")
    assert rows_a_day * row_bytes < 10e6
