"""The limits are the least of everything known."""

import math

import pytest

from bms_service import InputError, Pack
from tests.support.bench import Bench, kinds

WELL = [3.29] * 4


def limits_a(estimate):
    return estimate.discharge_limit_a, estimate.charge_limit_a


@pytest.mark.parametrize(
    ("way", "voltage_v"),
    [("charge", 3.66), ("charge", 4.5), ("charge", math.inf), ("discharge", 0.9), ("discharge", 0)],
)
def test_a_reading_past_its_limit_cuts_the_current_at_once_and_it_returns_by_degrees(way, voltage_v):
    bench = Bench("lfp", 60)
    usual_a = getattr(bench.run(60, 0.0, WELL), f"{way}_limit_a")
    fields = bench.run(1, 0.0, [3.29, 3.29, voltage_v, 3.29], step_s=1).scalars()
    assert [fields[f"{way}_{name}"] for name in ("limit_a", "limited_by", "limiting_cell")] == [
        0,
        "voltage",
        3,
    ]
    after_a = [getattr(bench.run(5, 0.0, WELL), f"{way}_limit_a") for _ in range(2)]
    assert after_a == [usual_a / 2, usual_a]


def test_a_wild_cell_is_named_with_its_value_and_the_finding_survives_a_restart():
    bench = Bench("lfp", 60)
    estimate = bench.run(15, 0.0, [3.29, 4.5, 3.29, 3.29])
    (finding,) = estimate.findings
    assert finding["severity"] == "alarm"
    assert finding["detail"].startswith("Cell 2 reads 4.5")
    assert estimate.cells.voltage_v.argmax() == 1
    bench.restart(3600)
    assert bench.run(5, 0.0, WELL).findings == [finding]


def test_a_wrong_unit_is_one_finding_and_not_one_for_each_cell():
    estimate = Bench("lfp", 60, series=16).run(15, 0.0, [3290] * 16)
    assert (kinds(estimate), limits_a(estimate)) == ([("cell_voltage", None)], (0, 0))


def test_with_no_voltage_nothing_is_offered():
    bench = Bench("lfp", 60)
    bench.run(60, 0.0, WELL)
    estimate = bench.run(5, 0.0)
    assert (limits_a(estimate), estimate.charge_limited_by, estimate.charge_power_low_w) == (
        (0, 0),
        "stale",
        0,
    )


def test_the_packs_voltage_vouches_for_a_missing_cell_or_gives_it_away():
    def limits_with(pack_v, last_v=None):
        return limits_a(Bench("nmc", None).run(60, 0.0, [3.7, 3.7, 3.7, last_v], pack_v=pack_v))

    assert limits_with(14.8) == pytest.approx(limits_with(14.8, 3.7), rel=0.01)
    assert limits_with(None)[0] == limits_with(13.0)[0] == limits_with(15.8)[1] == 0


@pytest.mark.parametrize(
    ("probes_c", "expected_a"),
    [
        ([20, 25], (100, 50)),
        ([2, 20], (100, 20)),
        ([-5, -4], (100, 0)),
        ([25, 25, 53], (40, 20)),
        ([25, 25, 85], (0, 0)),
        ([15, -40], (100, 50)),
        ([-40, -37], (0, 0)),
        ([-40], (0, 0)),
    ],
)
def test_the_coldest_and_the_hottest_probe_bind_with_a_taper(probes_c, expected_a):
    bench = Bench("lfp", 60, max_discharge_a=100, max_charge_a=50)
    assert limits_a(bench.run(60, 0.0, WELL, probes_c)) == pytest.approx(expected_a)


def test_a_probe_that_hovers_at_the_limit_or_falls_silent_moves_nothing():
    bench = Bench("lfp", 60)
    assert {bench.run(5, 0.0, WELL, probes_c).charge_limit_a for probes_c in [[0], [1], []] * 10} == {0}
    assert bench.run(5, 0.0, WELL, [8]).charge_limit_a > 0


@pytest.mark.parametrize("lost", [130, None])
def test_a_hot_probe_that_leaves_its_scale_binds_for_an_hour_more(lost):
    bench = Bench("lfp", 60)
    bench.run(60, 0.0, WELL, [25, 110])
    estimate = bench.run(3000, 0.0, WELL, [25, lost])
    assert (limits_a(estimate), kinds(estimate)) == ((0, 0), [("temperature", None)])
    assert min(limits_a(bench.run(700, 0.0, WELL, [25, lost]))) > 0


def test_a_cell_far_under_its_floor_is_offered_only_a_precharge():
    estimate = Bench("lfp", 60).run(15, 0.0, [3.29, 0.9, 3.29, 3.29])
    assert (estimate.charge_limit_a, estimate.charge_limiting_cell) == (5, 2)


@pytest.mark.parametrize(("current_a", "severity"), [(-5.0, "info"), (20.0, "alarm")])
def test_frost_is_an_alarm_only_while_charging(current_a, severity):
    estimate = Bench("lfp", 60).run(30, current_a, WELL, [-3])
    assert (estimate.charge_limited_by, estimate.findings[0]["severity"]) == ("temperature", severity)
    assert Bench("lfp", 60, min_charge_temperature_c=-10).run(30, current_a, WELL, [-3]).findings == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_cell_voltage_v": 58.4}, "for one cell"),
        ({"min_charge_temperature_c": 70}, "under max_temperature_c"),
    ],
)
def test_a_limit_that_suits_no_cell_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Pack("lfp", series=16, capacity_ah=100, **settings)
