import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import orjson
import pytest

from bms_service import Forecast, InputError, Load, Pack
from bms_service.lab.logs import read_log
from simulators.cycles import house
from simulators.pack import SimulatedPack
from tests.support.predicting import STICKY, STRAIGHT_CELL, chain_currents, driven, exact_pack, feed

WITH_BRANCHES = STRAIGHT_CELL | {
    "resistance": {
        "series": [{"ohm": 0.01}],
        "branch": [{"time_constant_s": 8.0, "ohm": 0.008}, {"time_constant_s": 900.0, "ohm": 0.01}],
    }
}


def plain_end_s(values, is_power, branches):
    """`STRAIGHT_CELL` from 90 %, second by second."""
    soc, branch_a, voltage_v = 0.9, np.zeros(len(branches)), 3.9
    ohm = np.array([branch["ohm"] for branch in branches])
    gain = 1 - np.exp([-1 / branch["time_constant_s"] for branch in branches])
    for second, value in enumerate(itertools.cycle(values)):
        for _ in range(3):
            current_a = value / voltage_v if is_power else value
            voltage_v = 3 + soc + 0.01 * current_a + ohm @ (branch_a + gain * (current_a - branch_a))
        if voltage_v <= 3.2:
            return second
        soc += current_a / 36_000
        branch_a += gain * (current_a - branch_a)
    return None


@pytest.mark.parametrize("cell", [STRAIGHT_CELL, WITH_BRANCHES], ids=["static", "branches"])
@pytest.mark.parametrize(
    ("name", "values", "durations_s"),
    [
        ("current_a", [-5.0], [1]),
        ("power_w", [-20.0], [1]),
        ("current_a", [-2.0, -20.0, 3.0], [50, 6, 4]),
        ("power_w", [-10.0, -60.0], [70, 10]),
        ("current_a", [0.0, -10.0], [1000, 9000]),
    ],
)
def test_a_given_load_ends_when_a_plain_simulation_does(tmp_path, cell, name, values, durations_s):
    pack, _ = exact_pack(tmp_path, 90, cell)
    forecast = pack.forecast(Load(**{name: values}, duration_s=durations_s))
    end_s = plain_end_s(
        np.repeat(values, durations_s), name == "power_w", cell["resistance"].get("branch", [])
    )
    assert forecast.eod_s == pytest.approx(end_s, rel=0.02)
    assert forecast.eod_low_s < end_s < forecast.eod_high_s


def test_the_reserve_ends_a_discharge(tmp_path):
    pack, _ = exact_pack(tmp_path, 90, reserve_soc_pct=60)
    assert pack.forecast(Load(current_a=-1)).eod_s == pytest.approx(3 * 3600, rel=0.005)


def test_a_pack_under_its_reserve_has_no_time_left(tmp_path):
    pack, _ = exact_pack(tmp_path, 50, reserve_soc_pct=60)
    forecast = pack.forecast(Load(current_a=-1))
    assert forecast.eod_s == forecast.eod_low_s == forecast.eod_high_s == 0


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"current_a": -1, "power_w": -1},
        {"current_a": float("nan")},
        {"power_w": []},
        {"power_w": "much"},
        {"current_a": [[-1.0]]},
        {"current_a": [-1, -2], "duration_s": [1, 2, 3]},
        {"current_a": -1, "duration_s": 0},
    ],
)
def test_an_impossible_load_is_refused(arguments):
    with pytest.raises(InputError):
        Load(**arguments)


def test_a_bare_number_is_no_load():
    with pytest.raises(InputError, match="Load"):
        Pack("inr18650-20r").forecast(-1.0)


@pytest.mark.parametrize("cycle", ["dst", "markov"])
def test_the_learnt_load_foresees_the_simulated_end(cycle):
    pack, battery, readings = driven(900, cycle, soc_pct=70, min_cell_voltage_v=3.0)
    forecast = pack.forecast()
    last = next(reading for reading in readings if min(reading.cell_voltages_v) <= 3.0)
    left_s = last.time_s - forecast.time
    assert forecast.eod_s == pytest.approx(left_s, rel=0.15)
    assert forecast.eod_low_s <= left_s <= forecast.eod_high_s
    assert (
        forecast.eod_low_s <= forecast.eod_jitp5_s <= forecast.eod_jitp15_s <= forecast.eod_quantiles_s["50"]
    )
    assert battery.states.voltage_v[forecast.limiting_cell - 1] < 3.05


@pytest.mark.parametrize("name", ["dst-25c-from50", "us06-0c-from80"])
def test_a_real_cells_last_collapse_does_not_come_before_the_interval(datasets, name):
    log, pack = read_log(datasets / f"cells/inr18650-20r/fit/{name}.csv"), Pack("inr18650-20r")
    end = int((log.cell_voltages_v[:, 0] <= 2.505).argmax())
    for row in range(end - 2000):
        pack.step(log.time_s[row], log.current_a[row], log.cell_voltages_v[row], [log.temperature_c[row]])
    forecast = pack.forecast()
    assert forecast.eod_jitp5_s < log.time_s[end] - forecast.time < forecast.eod_high_s


def test_the_cell_that_will_end_first_is_found_in_a_long_string():
    battery = SimulatedPack("nmc", series=40, capacity_ah=2.0, soc_pct=80)
    battery.states.soc[28] = 0.55
    pack = Pack("inr18650-20r", series=40)
    for _ in range(100):
        feed(pack, battery.step(-1.0, 5))
    assert pack.forecast().limiting_cell == 29


def watched(currents_a, step_s=1.0, capacity_ah=100.0):
    """The voltage is not given, so that any load will do."""
    pack = Pack("nmc", capacity_ah=capacity_ah, initial_soc_pct=80)
    for index, current_a in enumerate(currents_a):
        pack.step(index * step_s, current_a, [None])
    return pack


@pytest.mark.parametrize(
    ("currents_a", "status"),
    [
        ([], "learning"),
        ([-20.0] * 60, "learning"),
        ([-20.0] * 300, "ok"),
        ([0.0] * 300, "not_discharging"),
        ([-0.05, 0.03] * 300, "not_discharging"),
        ([20.0] * 300, "not_discharging"),
        ([-20.0] * 600 + [0.0] * 60, "ok"),
        ([-20.0] * 600 + [0.0] * 200, "not_discharging"),
        ([-20.0] * 600 + [20.0] * 200, "not_discharging"),
        ([-20.0, 30.0] * 300, "not_discharging"),
        ([-50.0] * 600 + [0.0] * 3000 + [-50.0] * 30, "learning"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_the_status_says_when_there_is_nothing_to_forecast(currents_a, status):
    message = watched(currents_a).forecast().message()
    assert message["status"] == status
    assert (message["eod_s"] is not None) == (status == "ok")
    json.dumps(message, allow_nan=False)


def test_the_message_holds_the_chain_in_amperes():
    chain = watched(chain_currents(*STICKY, 9000, seed=1), capacity_ah=20).forecast().load_chain
    assert (chain["order"], chain["step_s"]) == (1, 1.0)
    assert chain["levels"] == pytest.approx(STICKY[0], abs=0.01)


def test_panels_that_cover_the_load_give_no_end():
    c_rates = np.fromiter(house(1), float, 3 * 86_400 + 4 * 3600).reshape(-1, 120).mean(axis=1)
    forecast = watched(100 * np.minimum(c_rates, 0.06), step_s=120).forecast()
    assert (forecast.status, forecast.eod_s, forecast.eod_high_s) == ("ok", None, None)
    assert forecast.eod_probability < 0.5
    assert forecast.eod_horizon_s > 3 * 86_400


def test_paths_that_never_end_are_not_left_out_of_the_quantiles():
    forecast = Forecast.of_paths(0.0, np.array([*range(1, 61), *[np.inf] * 40]), np.zeros(100), 500.0, None)
    assert (forecast.eod_s, forecast.eod_probability, forecast.eod_jitp15_s) == (None, 0.6, 15.5)
    assert (forecast.eod_quantiles_s["50"], forecast.eod_quantiles_s["75"]) == (50.5, None)


def test_evenly_spread_paths_give_quantiles_that_are_neither_early_nor_late():
    forecast = Forecast.of_paths(0.0, 10 * (np.arange(200) + 0.5), np.zeros(200), 5000.0, None)
    times_s = (forecast.eod_low_s, forecast.eod_jitp5_s, forecast.eod_median_s, forecast.eod_high_s)
    assert times_s == (50, 100, 1000, 1950)


def test_a_job_keeps_its_moment_and_asking_changes_nothing():
    pack, _, readings = driven(500, "markov")
    expected, job = pack.forecast(), pack.forecast_job()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(job)
        for reading in itertools.islice(readings, 200):
            feed(pack, reading)
        assert running.result() == job() == expected
    assert pack.forecast() == driven(700, "markov")[0].forecast()


def test_the_load_outlives_a_restart():
    pack, _, readings = driven(1200)
    restored = Pack.from_settings(pack.settings)
    restored.restore(orjson.loads(orjson.dumps(pack.snapshot(), option=orjson.OPT_SERIALIZE_NUMPY)), 0.0)
    reading = next(readings)
    for each in (pack, restored):
        feed(each, reading)
    assert restored.forecast().load_chain["period_s"] == 360
    assert restored.forecast().eod_s == pytest.approx(pack.forecast().eod_s, rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_no_sequence_of_loads_and_gaps_gives_nonsense(seed):
    chance = np.random.default_rng(seed)
    pack, time_s = Pack(("lfp", "nmc")[seed % 2], series=2, capacity_ah=50, reserve_soc_pct=seed), 0.0
    for _ in range(25):
        step_s, level_a = chance.choice([0.1, 1, 7, 60, 900]), chance.choice([-40, -3, -0.2, 0, 10])
        time_s += chance.choice([0, 0, 500, 1e6])
        for noise in chance.normal(0, chance.choice([0, 0.5]), chance.choice([1, 12, 200])):
            time_s += step_s
            pack.step(time_s, level_a * (1 + noise), [3.3 + 0.4 * (seed % 2), None])
        forecast = pack.forecast()
        json.dumps(forecast.message(), allow_nan=False)
        times_s = [s for s in (forecast.eod_low_s, forecast.eod_s, forecast.eod_high_s) if s is not None]
        assert [0, *times_s] == sorted([0, *times_s])
