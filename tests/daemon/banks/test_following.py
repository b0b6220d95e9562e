import pytest

from bms_service.daemon.banks.following import Following


def state(soc_pct, reach_pct=5.0, capacity_ah=100.0):
    ends = {"soc_low_pct": soc_pct - reach_pct, "soc_high_pct": soc_pct + reach_pct}
    return ends | {
        "soc_pct": soc_pct,
        "capacity_ah": capacity_ah,
        "energy_wh": 12 * soc_pct,
        "voltage_v": 12.0,
    }


def silent_one(following, silent, **live):
    return following.follow({"silent": silent, **live}, live)["silent"]


def test_a_silent_pack_moves_with_the_others_by_their_sizes_and_within_its_interval():
    following = Following()
    assert silent_one(following, state(80), a=state(50), b=state(60))["soc_pct"] == 80
    now = {"a": state(30), "b": state(56, capacity_ah=300)}
    assert silent_one(following, state(80), **now)["soc_pct"] == 75
    moved = silent_one(following, state(80, 30), **now)
    assert (moved["soc_pct"], moved["energy_wh"]) == pytest.approx((72, 12 * 72))


def test_a_pack_that_was_heard_again_starts_from_its_own_word():
    following, both = Following(), {"silent": state(70), "a": state(40)}
    for soc_pct in (50, 40):
        silent_one(following, state(80, 30), a=state(soc_pct))
    assert following.follow(both, both) == both
    assert silent_one(following, state(70, 30), a=state(39))["soc_pct"] == 69
    assert silent_one(following, state(70, 30))["soc_pct"] == 69
