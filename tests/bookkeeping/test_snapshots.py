import itertools

import orjson
import pytest

from bms_service import InputError, Pack
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle

CELL = "inr18650-20r"
READINGS = list(itertools.islice(run_cycle(SimulatedPack("nmc", series=2, capacity_ah=2.0), "dst"), 1200))


def play(pack, readings):
    return [
        pack.step(each.time_s, each.current_a, each.cell_voltages_v, each.temperatures_c) for each in readings
    ]


@pytest.fixture
def saved():
    pack = Pack(CELL, series=2)
    estimate = play(pack, READINGS[:800])[-1]
    return orjson.loads(orjson.dumps(pack.snapshot(), option=orjson.OPT_SERIALIZE_NUMPY)), estimate


def test_a_restored_pack_goes_on_as_if_it_had_never_stopped(saved):
    pack = Pack(CELL, series=2, initial_soc_pct=10)
    assert pack.restore(saved[0], away_s=1) == []
    for ours, unbroken in zip(
        play(pack, READINGS[800:]), play(Pack(CELL, series=2), READINGS)[800:], strict=True
    ):
        assert ours.soc_pct == pytest.approx(unbroken.soc_pct, abs=0.1)


def test_a_battery_charged_meanwhile_is_found_at_once(saved):
    pack = Pack(CELL, series=2)
    pack.restore(saved[0], away_s=5)
    assert pack.step(0, 0.0, [4.19, 4.19]).soc_pct > 97


def test_another_capacity_keeps_the_soc_and_another_cell_count_keeps_nothing(saved):
    snapshot, before = saved
    larger, longer = Pack(CELL, series=2, capacity_ah=4), Pack(CELL, series=3)
    assert "SOC is kept" in larger.restore(snapshot, 1)[0]
    assert larger.step(0, 0.0).cells.soc_pct == pytest.approx(before.cells.soc_pct, abs=0.01)
    assert "not used" in longer.restore(snapshot, 1)[0]
    assert longer.step(0, 0.0).soc_pct == 50


@pytest.mark.parametrize(
    ("key", "value"), [("weights", []), ("means", None), ("entries", ["soc"]), ("cells", {}), ("drive", 3)]
)
def test_a_damaged_snapshot_changes_nothing(saved, key, value):
    saved[0]["belief"][key] = value
    pack = Pack(CELL, series=2, initial_soc_pct=10)
    with pytest.raises(InputError, match="damaged"):
        pack.restore(saved[0], 1)
    assert pack.step(0, 0.0).soc_pct == pytest.approx(10)


def test_a_newer_snapshot_is_refused_by_its_version(saved):
    with pytest.raises(InputError, match="version 3"):
        Pack(CELL, series=2).restore(saved[0] | {"version": 3})
