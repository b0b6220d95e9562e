import math

import pytest

from bms_service import Pack


def step(**board):
    return Pack("lfp", series=4, capacity_ah=100, initial_soc_pct=60).step(0, 0.0, [3.29] * 4, [20], **board)


def test_the_boards_limits_bind_the_pack_its_power_and_each_cell():
    estimate = step(discharge_allowed_a=30, charge_allowed_a=0)
    assert (estimate.discharge_limit_a, estimate.discharge_limited_by) == (30, "board")
    assert estimate.discharge_power_w == pytest.approx(30 * 4 * 3.27, rel=0.02)
    assert (estimate.charge_power_high_w, estimate.charge_limited_by) == (0, "board")
    assert estimate.cells.discharge_limit_a.tolist() == [30] * 4


@pytest.mark.parametrize("allowed_a", [None, math.nan, math.inf, 500, -500])
def test_a_board_that_allows_more_or_says_nothing_changes_nothing(allowed_a):
    assert step(discharge_allowed_a=allowed_a, charge_allowed_a=allowed_a).scalars() == step().scalars()


def test_its_alarms_are_one_finding():
    (finding,) = step(board_alarms=["internal error", "cell overvoltage"]).message()["findings"]
    assert (finding["kind"], finding["cell"], finding["severity"]) == ("board_alarm", None, "alarm")
    assert "cell overvoltage; internal error" in finding["detail"]
