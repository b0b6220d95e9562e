import pytest

from bms_service import Pack
from tests.support.predicting import exact_pack


def run(pack, start_s, seconds, current_a, voltage_v):
    for time_s in range(start_s + 60, start_s + seconds + 1, 60):
        estimate = pack.step(time_s, current_a, [voltage_v] * pack.settings.series)
    return estimate


def test_energy_left_is_the_area_under_the_curve_above_the_reserve(tmp_path):
    _, estimate = exact_pack(tmp_path, 80, series=3, reserve_soc_pct=20)
    assert estimate.energy_wh == pytest.approx(3 * 6 * 3.5, rel=1e-3)
    assert exact_pack(tmp_path, 10, reserve_soc_pct=20)[1].energy_wh == 0


def test_the_meters_add_up_each_direction_and_run_on_after_a_restart_with_other_settings():
    pack = Pack("lfp", series=4, capacity_ah=100)
    pack.step(0, 0.0, [3.29] * 4)
    run(pack, 0, 3600, -10.0, 3.27)
    before = run(pack, 3600, 1800, 10.0, 3.33)
    meters = (before.discharged_wh, before.charged_wh, before.cycles)
    assert meters == pytest.approx((10 * 4 * 3.27, 5 * 4 * 3.33, 0.1))
    other = Pack("lfp", series=8, capacity_ah=200)
    other.restore(pack.snapshot(), 10)
    after = other.step(0, 0.0, [3.29] * 8)
    assert (after.discharged_wh, after.charged_wh, after.cycles) == meters


def test_the_time_since_full_counts_gaps_and_time_away():
    pack = Pack("inr18650-20r")
    assert pack.step(0, 0.0).since_full_s is None
    assert run(pack, 0, 600, 0.0, 4.2).since_full_s == 0
    assert pack.step(40_600, 0.0, [3.8]).since_full_s == 40_000
    again = Pack("inr18650-20r")
    again.restore(pack.snapshot(), 5000)
    assert again.step(45_600, 0.0, [3.8]).since_full_s == 45_000


def test_state_without_totals_or_findings_opens():
    pack = Pack("inr18650-20r")
    run(pack, 0, 600, -1.0, 3.8)
    snapshot = {key: value for key, value in pack.snapshot().items() if key not in {"totals", "findings"}}
    assert pack.restore(snapshot, 1) == []
    assert pack.step(0, 0.0, [3.8]).discharged_wh == 0
