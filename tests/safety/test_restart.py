"""A restart lifts no bar."""

import pytest

from bms_service import InputError, Pack
from tests.support.bench import Bench

WELL = [3.29] * 4


@pytest.mark.parametrize(("before_c", "after_c"), [([-8], []), ([25, 110], [25, 130])])
@pytest.mark.parametrize(("away_s", "left_s"), [(5, 3000), (1800, 1200), (None, 3000)])
def test_a_lost_probes_bar_lasts_out_its_hour_less_the_time_known_to_have_passed(
    before_c, after_c, away_s, left_s
):
    bench = Bench("lfp", 60)
    bench.run(60, 0.0, WELL, before_c)
    bench.run(600, 0.0, WELL, after_c)
    bench.restart(away_s)
    held = bench.run(left_s - 60, 0.0, WELL, after_c)
    assert (held.charge_limit_a, held.charge_limited_by) == (0, "temperature")
    assert bench.run(120, 0.0, WELL, after_c).charge_limit_a > 0


def test_a_probe_that_reads_well_again_lifts_it_at_once():
    bench = Bench("lfp", 60)
    bench.run(60, 0.0, WELL, [-8])
    bench.restart(5)
    assert bench.run(5, 0.0, WELL, [20]).charge_limit_a == 50


def test_frozen_readings_stay_frozen_until_they_change():
    bench = Bench("lfp", 60)
    bench.run(60, 0.0, pack_v=13.171)
    assert bench.run(600, -50.0, pack_v=13.171).discharge_limit_a == 0
    for _ in range(2):
        bench.restart(7200)
        frozen = bench.run(5, 0.0, pack_v=13.171)
        assert (frozen.status, frozen.discharge_limit_a, frozen.charge_limit_a) == ("degraded", 0, 0)
    assert bench.run(5, 0.0, pack_v=13.168).discharge_limit_a > 0


@pytest.mark.parametrize(
    "damage",
    [
        {"guard": {"hold": None, "stuck": {"cells": [4], "voltages_v": [3.3]}}},
        {"guard": {"hold": None, "stuck": {"cells": [0], "voltages_v": [None]}}},
        {"probes": {"coldest_c": None, "hottest_c": 20, "unread_s": 0, "count": 1}},
        {"probes": {"coldest_c": 20, "hottest_c": 20, "unread_s": -1, "count": 1}},
    ],
)
def test_a_damaged_bar_is_refused(damage):
    pack = Pack("lfp", series=4, capacity_ah=100)
    with pytest.raises(InputError, match="damaged"):
        pack.restore(pack.snapshot() | damage, 1)
