from itertools import pairwise

import pytest

from bms_service.daemon.serving.shunt import ShuntJoin
from drivers import Sample

CELLS_V = [3.3, 3.2]


def board(current_a=-10.0, **more):
    return Sample(current_a=current_a, cell_voltages_v=CELLS_V, temperatures_c=[20.0], **more)


def shunt(current_a=-12.0, **more):
    return Sample(current_a=current_a, voltage_v=6.5, **more)


def play(boards, shunts, hurry=1):
    """Each is (time, sample). Gives (time, sample, the kinds of findings)."""
    join, joined = ShuntJoin(2, 100), []
    events = [(*event, join.from_board) for event in boards] + [(*event, join.from_shunt) for event in shunts]
    for at_s, sample, take in sorted(events, key=lambda event: event[0]):
        if result := take(sample, at_s / hurry):
            joined.append((at_s, result, [finding["kind"] for finding in join.findings]))
    return joined


def charge_as(joined, since_s=0):
    steps = pairwise(step for step in joined if step[0] >= since_s)
    return sum((at_s - before[0]) * sample.current_a for before, (at_s, sample, _) in steps)


@pytest.mark.parametrize("board_pace_s", [0.3, 5, 60])
def test_pulses_between_the_boards_samples_are_all_counted(board_pace_s):
    boards = [(0.5 + n * board_pace_s, board(0.0)) for n in range(int(299 / board_pace_s) + 1)]
    joined = play(boards, [(n, shunt(-100.0 * (n % 5 == 3))) for n in range(301)])
    assert charge_as(joined) == pytest.approx(-6000)


def test_a_slow_shunt_neither_loses_charge_nor_holds_up_the_board():
    shunts = [(30 * n, shunt(-20.0 * (n % 2))) for n in range(12)]
    joined = play([(n + 0.5, board()) for n in range(330)], shunts)
    assert charge_as(joined, since_s=30) == pytest.approx(-3000, rel=0.01)
    assert len(joined) > 330


def test_each_of_the_boards_readings_is_used_once_and_its_word_always():
    limited = board(charge_allowed_a=0.0, board_alarms=["too cold"], board_soc_pct=50)
    shunts = [(n, shunt(board_alarms=["low voltage"])) for n in range(20)]
    samples = [sample for _, sample, _ in play([(n + 0.5, limited) for n in range(0, 20, 5)], shunts)][1:]
    assert [sample.cell_voltages_v for sample in samples[:6]] == [CELLS_V, *[[None, None]] * 4, CELLS_V]
    assert {(s.current_a, s.charge_allowed_a, s.board_soc_pct, s.board_alarms) for s in samples} == {
        (-12, 0, 50, ("too cold", "low voltage"))
    }


def test_cells_from_under_another_current_are_withheld_but_not_for_long():
    shunts = [(n, shunt(-100.0 * (n % 2) - 50)) for n in range(32)]
    joined = play([(n + 0.5, board(0.0)) for n in range(31)], shunts)
    assert [at_s for at_s, sample, _ in joined if sample.cell_voltages_v == CELLS_V] == [1, 11, 21, 31]


@pytest.mark.parametrize("hurry", [1, 1000], ids=["live", "played with their own clocks"])
def test_the_board_serves_while_the_shunt_is_silent(hurry):
    timed = hurry > 1
    boards = [(n + 0.5, board(time_s=9000 + n if timed else None)) for n in range(90)]
    shunts = [(n, shunt(time_s=n if timed else None)) for n in [*range(30), *range(60, 90)]]
    joined = play(boards, shunts, hurry)
    assert {(s.current_a, *kinds) for at_s, s, kinds in joined if 36 < at_s < 60} == {(-10, "shunt_silent")}
    assert {(s.current_a, *kinds) for at_s, s, kinds in joined if not 33 < at_s < 60} == {(-12,)}
    assert max(later[0] - earlier[0] for earlier, later in pairwise(joined)) < 4
    if timed:
        assert all(sample.time_s == pytest.approx(at_s, abs=1) for at_s, sample, _ in joined)


def test_a_shunt_that_never_speaks_is_named():
    joined = play([(n, board()) for n in range(15)], [])
    assert [kinds for _, _, kinds in joined] == [[]] * 11 + [["shunt_silent"]] * 4


def test_a_silent_board_is_named_and_its_open_switch_still_binds():
    boards = [(n + 0.5, board(discharge_allowed_a=0.0)) for n in range(3)]
    *_, (_, last, kinds) = play(boards, [(n, shunt()) for n in range(30)])
    assert (kinds, last.discharge_allowed_a, last.cell_voltages_v) == (["source_silent"], 0, [None, None])
