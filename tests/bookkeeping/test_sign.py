import numpy as np
import pytest

from bms_service.bookkeeping.sign import SignCheck


def test_a_chargers_taper_raises_no_alarm():
    check, sun_a = SignCheck(100), np.arange(0, 17, 0.5)
    day = [*zip(sun_a, 3.35 + 0.003 * sun_a, strict=True), (12, 3.5), (8, 3.52), (5, 3.528), (2, 3.53)]
    for current_a, voltage_v in day * 20:
        check.add(current_a, voltage_v)
        assert not check.contradicted


@pytest.mark.parametrize("late_by", [1, -1])
def test_a_voltage_that_is_read_a_sample_apart_raises_no_alarm(late_by):
    check = SignCheck(100)
    currents_a = np.tile([0] * 6 + [-20] * 4, 50)
    voltages_v = 3.3 + 0.001 * currents_a + 0.0005 * np.tile([2, 3, 4, 5, 6, 7, 8, 6, 4, 2], 50)
    for current_a, voltage_v in zip(currents_a, np.roll(voltages_v, late_by), strict=True):
        check.add(current_a, voltage_v)
        assert not check.contradicted


def test_a_voltage_that_is_only_noise_raises_no_alarm():
    check, chance = SignCheck(100), np.random.default_rng(0)
    for current_a, voltage_v in chance.normal((0, 3.3), (20, 0.001), (50_000, 2)).tolist():
        check.add(current_a, voltage_v)
        assert not check.contradicted


def test_a_sign_that_turns_wrong_is_found_and_then_cleared():
    check = SignCheck(100)
    for sign, loads, is_contradicted in ((1, 1000, False), (-1, 80, True), (-1, 1000, True), (1, 5, False)):
        for current_a in (0, -20) * loads:
            check.add(sign * current_a, 3.3 + 0.001 * current_a)
        assert check.contradicted == is_contradicted
