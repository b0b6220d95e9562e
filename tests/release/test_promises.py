"""What was written against release 0.1.0 keeps working, and what it stored still opens."""

import json
from pathlib import Path

import numpy as np
import pytest

from bms_service import Pack
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.daemon.storage.state_file import read
from bms_service.lab.eis.model import load_model
from bms_service.lab.logs import read_log
from tests.release import surface
from tests.support.daemons import Daemon

RELEASED = Path(__file__).with_name("released.txt").read_text().splitlines()
TESTS = Path(__file__).parents[1]
STORED = Path(__file__).with_name("stored")
LAST = json.loads((STORED / "last-published.json").read_text())


def missing(kinds, present):
    released = {line for line in RELEASED if line.split()[0] in kinds}
    assert released
    return sorted(released - set(present))


def test_its_names_and_their_arguments_are_all_there():
    assert missing({"name", "argument"}, surface.names()) == []


def test_no_call_of_it_needs_a_further_argument():
    assert {line for line in surface.names() if line.endswith(" required")} <= set(RELEASED)


def test_its_commands_and_flags_are_all_there():
    assert missing({"command", "flag"}, surface.flags()) == []


def test_its_settings_and_drivers_are_all_there():
    drivers = {line.split()[1].rstrip(":") for line in RELEASED if line.split()[1].endswith(":")}
    assert missing({"setting"}, surface.settings(drivers)) == []


def test_its_topics_fields_entities_metrics_and_routes_are_all_served(tmp_path, mosquitto):
    with Daemon(tmp_path, mosquitto.port, **surface.DAEMON).start() as daemon:
        assert missing({"topic", "field", "entity", "metric", "route"}, surface.served(daemon)) == []


def test_its_saved_state_opens_whole():
    pack = Pack("inr18650-20r", series=4)
    (note,) = pack.restore(read(STORED / "state.json").pack, 0.0)
    assert "SOC is kept, and health is learnt again" in note
    estimate = pack.step(LAST["time"] + 1, LAST["current_a"], [None] * 4)
    assert estimate.cells.soc_pct == pytest.approx(LAST["cell_soc_pct"], abs=0.1)
    assert estimate.capacity_ah == pytest.approx(LAST["capacity_ah"], rel=0.005)
    assert (estimate.soh_pct, estimate.current_offset_a) == (100, 0)
    assert pack.forecast().status == "ok", "the load that it had learnt is kept"


def test_its_recording_opens_whole():
    log = read_log(STORED / "recording.csv")
    rows = np.loadtxt(STORED / "recording.csv", delimiter=",", skiprows=2)
    assert np.column_stack([log.time_s, log.current_a]) == pytest.approx(rows[:, :2])
    assert log.cell_voltages_v == pytest.approx(rows[:, 3:7])
    assert log.temperature_c == pytest.approx(rows[:, 7:9].mean(axis=1))


def test_its_cell_file_opens():
    model = CellModel(load_cell(TESTS / "cells/cell-version-1.toml"), capacity_ah=20)
    assert 3 < model.nominal_voltage_v < 4.2


def test_its_impedance_model_opens():
    model = load_model(TESTS / "lab/eis/model-v1.json")
    predicted = model.predict(np.array([[0, 0, -1.9, 0, 0, 0]]))
    assert (predicted["forest"], predicted["neighbours"]) == (80, 70)
