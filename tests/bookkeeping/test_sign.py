import numpy as np
import pytest

from bms_service.bookkeeping.sign import SignCheck

TAPER = ((10, 3.40), (17, 3.45), (9, 3.52), (5, 3.528), (2, 3.53), (0, 3.4))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_chargers_taper_is_no_evidence_either_way(sign):
    check = SignCheck(100)
    for current_a, voltage_v in TAPER * 20:
        check.add(sign * current_a, voltage_v)
        assert sign < 0 or not check.contradicted
    assert check.contradicted == (sign < 0)


def test_a_voltage_that_comes_a_sample_late_raises_no_alarm():
    check, chance = SignCheck(100), np.random.default_rng(0)
    currents_a = np.repeat(chance.uniform(-30, 30, 20_000), 2)
    voltages_v = 3.3 + 0.001 * np.roll(currents_a, 1) + chance.normal(0, 0.001, len(currents_a))
    for current_a, voltage_v in zip(currents_a.tolist(), voltages_v.tolist(), strict=True):
        check.add(current_a, voltage_v)
        assert not check.contradicted


def test_a_sign_that_turns_wrong_is_found_and_then_cleared():
    check = SignCheck(100)
    for sign, loads, is_contradicted in ((1, 1000, False), (-1, 40, True), (-1, 1000, True), (1, 3, False)):
        for current_a in (0, -20) * loads:
            check.add(sign * current_a, 3.3 + 0.001 * current_a)
        assert check.contradicted == is_contradicted
