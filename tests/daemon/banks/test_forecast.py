import pytest

from bms_service.daemon.banks.forecast import PackOutlook, combine_forecasts


def ending(left_ah, time_s, age_s=0.0, **more):
    times_s = dict.fromkeys(("eod_s", "eod_low_s", "eod_high_s"), time_s)
    forecast = (
        {"status": "ok", "full_low_s": None, "eod_probability": 1.0, "eod_horizon_s": 100_000.0}
        | times_s
        | more
    )
    return PackOutlook(forecast, age_s, left_ah, 100 - left_ah)


def filling(room_ah, time_s):
    forecast = {"status": "not_discharging"} | dict.fromkeys(("full_s", "full_low_s", "full_high_s"), time_s)
    return PackOutlook(forecast, 0.0, 100 - room_ah, room_ah)


def test_the_time_left_is_all_the_charge_over_all_the_current():
    bank = combine_forecasts([ending(20, 3600), ending(60, 6 * 3600)])  # 20 A and 10 A
    assert bank["eod_s"] == pytest.approx(80 / 30 * 3600)
    assert bank["full_s"] is None


def test_the_time_to_full_is_all_the_room_over_all_the_current():
    bank = combine_forecasts([filling(10, 3600), filling(40, 7200), filling(0, 0.0)])
    assert (bank["status"], bank["full_s"], bank["eod_s"]) == ("not_discharging", 6000, None)


def test_an_idle_pack_is_not_counted_on_and_a_forecasts_age_is_taken_off():
    bank = combine_forecasts([ending(20, 3600, age_s=25), filling(10, None)])
    assert (bank["status"], bank["eod_s"]) == ("ok", 3575)


def test_one_pack_that_sees_no_end_does_not_hide_the_others():
    bank = combine_forecasts([ending(50, 25_000), ending(50, None, eod_probability=0.0)])
    assert (bank["eod_low_s"], bank["eod_high_s"], bank["eod_probability"]) == (40_000, None, 0.5)
    assert combine_forecasts([ending(50, None)])["eod_low_s"] is None
