import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_service.daemon.banks.sharing import Sharing


def pack(current_a=0.0, limit_a=100.0, limited_by="current", allowed_a=None, capacity_ah=100.0):
    watts = dict.fromkeys(("charge_power_w", "charge_power_low_w", "charge_power_high_w"), 50 * limit_a)
    return watts | {
        "current_a": current_a,
        "capacity_ah": capacity_ah,
        "charge_limit_a": limit_a,
        "charge_limited_by": limited_by,
        "charge_limiting_cell": None,
        "charge_allowed_a": allowed_a,
    }


def limits(sharing=None, now_s=0.0, **packs):
    sharing = sharing or Sharing("charge")
    sharing.observe(packs, now_s)
    return sharing.limits(packs, now_s)


def test_equal_packs_are_offered_more_once_their_shares_are_measured():
    assert limits(a=pack(), b=pack())["charge_limit_a"] == 160
    assert limits(a=pack(20), b=pack(20))["charge_limit_a"] == pytest.approx(200 / 1.1, abs=0.01)


def test_the_pack_that_takes_most_binds_and_is_remembered_at_rest():
    sharing = Sharing("charge")
    loaded = limits(sharing, a=pack(10), b=pack(30))
    assert loaded["charge_limit_a"] == pytest.approx(100 / 0.75 / 1.1, abs=0.01)
    assert loaded["charge_power_low_w"] == pytest.approx(50 * loaded["charge_limit_a"], abs=0.1)
    assert loaded["charge_limiting_pack"] == "b"
    assert limits(sharing, a=pack(0.5), b=pack(-0.5)) == loaded


def test_a_cold_pack_that_is_still_connected_stops_the_whole_charge():
    bank = limits(a=pack(), b=pack(limit_a=0, limited_by="temperature"))
    assert (bank["charge_limit_a"], bank["charge_limited_by"]) == (0, "temperature")


@pytest.mark.parametrize(
    ("cause", "allowed_a", "silent_s", "limit_a"),
    [
        ("temperature", None, 3500, 0),
        ("temperature", None, 3700, 100),
        ("temperature", 0, 20, 100),
        ("soc", None, 20, 100),
    ],
)
def test_a_cold_pack_that_falls_silent_stops_the_charge_for_an_hour(cause, allowed_a, silent_s, limit_a):
    sharing = Sharing("charge")
    limits(sharing, 0, a=pack(), b=pack(0, 0, cause, allowed_a))
    bank = limits(sharing, silent_s, a=pack())
    assert (bank["charge_limit_a"], bank["charge_limiting_pack"]) == (limit_a, "a" if limit_a else "b")


def test_a_pack_that_had_warmed_before_it_fell_silent_stops_nothing():
    sharing = Sharing("charge")
    limits(sharing, 0, a=pack(), b=pack(0, 0, "temperature"))
    limits(sharing, 10, a=pack(), b=pack())
    assert limits(sharing, 30, a=pack())["charge_limit_a"] == 100


def test_a_pack_behind_an_open_switch_leaves_the_others_their_own():
    assert limits(a=pack(30), b=pack(0, 0, "temperature", allowed_a=0))["charge_limit_a"] == 100


def test_a_board_that_only_asks_for_no_current_binds_once_current_is_seen_in_it():
    sharing = Sharing("charge")
    assert limits(sharing, 0, a=pack(30), b=pack(30, 0, "board", allowed_a=0))["charge_limit_a"] == 0
    assert limits(sharing, 60, a=pack(), b=pack(0, 0, "board", allowed_a=0))["charge_limit_a"] == 0


def test_with_no_live_pack_nothing_is_offered():
    assert (limits()["charge_power_high_w"], limits()["charge_limited_by"]) == (0, "stale")


@given(st.lists(st.tuples(st.floats(20, 200), st.floats(0, 300), st.floats(10, 500)), min_size=1, max_size=8))
def test_at_the_banks_limit_no_pack_is_past_its_own(drawn):
    packs = {str(n): pack(amperes, limit, capacity_ah=ah) for n, (amperes, limit, ah) in enumerate(drawn)}
    bank_a, total_a = limits(**packs)["charge_limit_a"], sum(amperes for amperes, _, _ in drawn)
    assert all(bank_a * amperes / total_a <= limit_a + 0.001 for amperes, limit_a, _ in drawn)
