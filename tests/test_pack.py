"""The pack object, as a library user meets it."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

from bms_service import InputError, Pack, SampleError
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle

CELL = "inr18650-20r"


def rested(cell=CELL, voltage_v=3.95, series=2, **settings):
    pack = Pack(cell, series=series, **settings)
    for time_s in range(-100, 20):
        estimate = pack.step(time_s, 0.0, [voltage_v] * series)
    return pack, estimate


def width(estimate):
    return estimate.soc_high_pct - estimate.soc_low_pct


def follow(pack, readings):
    for reading in readings:
        yield (
            reading.truth,
            pack.step(reading.time_s, reading.current_a, reading.cell_voltages_v, reading.temperatures_c),
        )


def drive(chemistry="nmc", series=2, capacity_ah=2.0, soc_pct=80):
    return run_cycle(SimulatedPack(chemistry, series=series, capacity_ah=capacity_ah, soc_pct=soc_pct), "dst")


def test_the_readme_example_runs(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", readme, re.S)
    exec(code, {})
    soc, low, high = map(float, re.findall(r"\d+\.\d+", capsys.readouterr().out)[:3])
    assert len(code.splitlines()) <= 10
    assert low < soc < high < low + 10


@pytest.mark.parametrize("settings", [{}, {"initial_soc_pct": 30, "initial_soc_sd_pct": 1}])
def test_it_finds_the_soc_under_load_from_no_start_or_a_wrong_one(settings):
    pack = Pack(CELL, series=2, **settings)
    *_, (truth, estimate) = follow(pack, itertools.islice(drive(), 280, 900))
    assert estimate.cell_soc_pct == pytest.approx(truth.cell_soc_pct, abs=2)
    assert width(estimate) < 5


def test_a_rough_start_on_the_plateau_is_doubted_more_than_an_exact_one():
    rough, exact = (
        rested("lfp", 3.33, 1, capacity_ah=100, initial_soc_pct=60, initial_soc_sd_pct=sd_pct)[1]
        for sd_pct in (2.5, 0.2)
    )
    assert rough.soc_pct == pytest.approx(60, abs=5)
    assert rough.soc_high_pct > 80
    assert width(exact) < 5


def test_it_recovers_when_the_battery_is_swapped_while_it_runs():
    pack, _ = rested()
    for time_s in range(20, 3600, 5):
        estimate = pack.step(time_s, 0.0, [3.7, 3.7])
    assert estimate.soc_pct == pytest.approx(rested(voltage_v=3.7)[1].soc_pct, abs=2)


def test_one_wild_but_possible_reading_is_shrugged_off():
    pack, before = rested()
    pack.step(20, 0.0, [3.0, 4.4])
    assert pack.step(21, 0.0, [3.95, 3.95]).cells.soc_pct == pytest.approx(before.cells.soc_pct, abs=0.05)


def test_the_plateau_of_lfp_leaves_the_interval_wide_and_its_top_does_not():
    assert width(rested("lfp", 3.29, capacity_ah=100)[1]) > 30
    assert rested("lfp", 3.55, capacity_ah=100)[1].soc_low_pct > 97


@pytest.mark.parametrize(("cell", "voltage_v"), [(CELL, 3.8), ("lfp", 3.29)])
def test_a_week_of_rest_does_not_shrink_the_interval_much(cell, voltage_v):
    pack = Pack(cell, capacity_ah=50)
    estimates = [pack.step(60.0 * minute, 0.0, [voltage_v]) for minute in range(7 * 24 * 60)]
    assert width(estimates[-1]) > 0.6 * width(estimates[120])
    assert estimates[-1].soc_low_pct < estimates[120].soc_pct < estimates[-1].soc_high_pct


def test_charge_is_counted_over_uneven_steps_with_no_voltage():
    pack, time_s = Pack(CELL, initial_soc_pct=90), 0.0
    pack.step(0.0, 0.0, [None])
    for step_s in [0.01, 3, 0.5, 60, 1, 115.49] * 10:
        time_s += step_s
        estimate = pack.step(time_s, -2.0, [None])
    assert estimate.soc_pct == pytest.approx(40, abs=0.01)
    assert estimate.status == "degraded"


@pytest.mark.parametrize(
    ("sample", "reason"),
    [
        ((20, math.nan, [3.9, 3.9]), "not_finite"),
        ((20, -3000.0, [3.9, 3.9]), "impossible_current"),
        ((20, -1.0, [3.9]), "cell_count"),
        ((19, -1.0, [3.9, 3.9]), "repeated_time"),
        ((5, -1.0, [3.9, 3.9]), "backward_time"),
        ((math.inf, -1.0, [3.9, 3.9]), "bad_time"),
        ((1.7e12, -1.0, [3.9, 3.9]), "bad_time"),
    ],
)
def test_a_refused_sample_moves_nothing(sample, reason):
    (pack, _), (twin, _) = rested(), rested()
    with pytest.raises(SampleError) as refusal:
        pack.step(*sample)
    assert refusal.value.reason == reason
    assert pack.step(21, -1.0, [3.88, 3.88]).scalars() == twin.step(21, -1.0, [3.88, 3.88]).scalars()


@pytest.mark.parametrize("bad_v", [None, math.nan, math.inf, 0.0, 3950.0])
def test_a_bad_cell_costs_only_its_own_correction(bad_v):
    estimate = Pack(CELL, series=2).step(0, 0.0, [3.95, bad_v])
    alone = Pack(CELL).step(0, 0.0, [3.95])
    assert (estimate.status, estimate.voltage_v, sum(estimate.faults.values())) == ("degraded", None, 1)
    assert estimate.cells.soc_pct[0] == estimate.soc_pct == alone.soc_pct
    assert estimate.cells.soc_high_pct[1] - estimate.cells.soc_low_pct[1] > 90


def test_a_clock_set_back_for_good_is_followed():
    pack = Pack(CELL)
    pack.step(100_000, 0.0, [3.95])
    for time_s in range(5):
        with pytest.raises(SampleError):
            pack.step(time_s, 0.0, [3.95])
    assert [pack.step(time_s, 0.0, [3.95]).time for time_s in (5, 6)] == [5, 6]


def test_a_gap_counts_no_charge_and_widens_the_interval():
    pack, before = rested()
    after = pack.step(3600, -2.0, [None, None])
    assert after.soc_pct == pytest.approx(before.soc_pct, abs=0.01)
    assert width(after) > width(before) + 1


def test_a_stale_estimate_widens_with_silence_and_changes_nothing():
    (pack, before), (twin, _) = rested(), rested()
    widths = [width(pack.stale_estimate(silent_s)) for silent_s in (600, 86_400)]
    assert width(before) < widths[0] < widths[1]
    assert pack.step(20, 0.0, [3.95] * 2).scalars() == twin.step(20, 0.0, [3.95] * 2).scalars()


def test_pack_soc_is_what_the_emptiest_cell_can_give_over_that_plus_what_the_fullest_can_take():
    estimate = Pack(CELL, series=3).step(0, 0.0, [3.7, 3.85, 4.0])
    give, _, take = estimate.cells.soc_pct * [1, 1, -1] + [0, 0, 100]
    assert estimate.soc_pct == pytest.approx(100 * give / (give + take), abs=0.01)
    assert estimate.capacity_ah == pytest.approx(2.0 * (give + take) / 100, abs=0.001)


def test_pack_voltage_alone_is_one_average_cell_and_says_so():
    estimate = Pack(CELL, series=4).step(0, 0.0, voltage_v=4 * 3.95)
    assert (estimate.status, estimate.average_cell) == ("ok", True)
    assert estimate.soc_pct == Pack(CELL).step(0, 0.0, [3.95]).soc_pct


@pytest.mark.parametrize("sign", [1, -1])
def test_the_voltage_exposes_a_wrong_sign(sign):
    pack = Pack(CELL, series=2)
    for reading in itertools.islice(drive(), 720):
        pack.step(reading.time_s, sign * reading.current_a, reading.cell_voltages_v)
    assert pack.sign_contradicted == (sign < 0)


def test_it_learns_a_faded_capacity_a_grown_resistance_and_the_sensors_offset():
    pack = Pack(CELL, capacity_ah=2.4)  # a sixth of which is gone, with a fifth more resistance
    for reading in itertools.islice(
        run_cycle(SimulatedPack("nmc", series=1, capacity_ah=2.0), "dst", step_s=2), 40_000
    ):
        estimate = pack.step(
            reading.time_s, reading.current_a + 0.03, reading.cell_voltages_v, reading.temperatures_c
        )
    assert estimate.soh_pct == pytest.approx(83.3, rel=0.06)
    assert estimate.current_offset_a == pytest.approx(0.03, abs=0.01)
    assert 50 < estimate.resistance_soh_pct < 85


def test_a_generic_cell_learns_the_real_resistance_and_claims_no_health_by_it_at_first():
    pack = Pack("lfp", series=2, capacity_ah=280)
    *_, (truth, estimate) = follow(pack, itertools.islice(drive("lfp", capacity_ah=280), 1000))
    assert estimate.cells.resistance_ohm == pytest.approx([0.00035] * 2, rel=0.35)
    assert estimate.resistance_soh_pct is None
    assert estimate.soc_low_pct < truth.soc_pct < estimate.soc_high_pct


def test_cell_messages_hold_the_mixture_and_no_nan():
    pack, _ = rested("lfp", 3.29, capacity_ah=100)
    pack.step(20, 0.0, [3.29, None])
    heard, silent = pack.cell_messages()
    mixture = heard["soc_mixture"]
    assert len(mixture["weights"]) > 1
    assert np.dot(mixture["weights"], mixture["means_pct"]) == pytest.approx(heard["soc_pct"], abs=0.01)
    assert (heard["status"], silent["status"], silent["voltage_v"]) == ("ok", "degraded", None)


@pytest.mark.parametrize(
    ("cell", "settings", "words"),
    [
        ("lfp", {}, "set capacity_ah"),
        ("lipo", {}, "one of a123-26650"),
        (CELL, {"seires": 4}, "no pack setting"),
        (CELL, {"initial_soc_pct": 120}, "initial_soc_pct"),
        (CELL, {"min_cell_voltage_v": 44}, "min_cell_voltage_v"),
    ],
)
def test_a_wrong_setting_is_named(cell, settings, words):
    with pytest.raises(InputError, match=words):
        Pack(cell, **settings)


def test_a_told_soc_that_the_plateau_does_not_contradict_has_a_narrow_interval():
    pack = Pack("lfp", series=4, capacity_ah=280, initial_soc_pct=60)
    *_, estimate = (pack.step(time_s, -10.0, [3.28] * 4, [20.0]) for time_s in range(300))
    assert 52 < estimate.soc_low_pct < 60 < estimate.soc_high_pct < 67
