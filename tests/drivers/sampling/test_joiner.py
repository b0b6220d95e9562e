import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sampling.joiner import Joiner


def play(joiner, events, until_s):
    """Events are (time, method, *arguments). Gives each sample with the time at which it fell due."""
    samples = []
    for at_s, method, *arguments in [*sorted(events, key=lambda event: event[0]), (until_s, None)]:
        while (due_s := joiner.due_s) is not None and due_s < at_s:
            samples.append((due_s, joiner.take(due_s)))
        if method:
            getattr(joiner, method)(at_s, *arguments)
    return samples


def only_samples(*arguments):
    return [sample for _, sample in play(*arguments)]


@pytest.mark.parametrize("cells_after_s", [-0.2, 0.2])
@pytest.mark.parametrize("period_s", [1, 5])
def test_a_burst_becomes_one_sample_in_either_order(cells_after_s, period_s):
    events = []
    for n in range(1, 6):
        events += [
            (n * period_s, "current", -10.0 * n),
            (n * period_s + cells_after_s, "cell", 0, 3 + n / 10),
        ]
    samples = only_samples(Joiner(1), events, 60)
    assert [(s.current_a, s.cell_voltages_v) for s in samples] == [
        (-10.0 * n, [3 + n / 10]) for n in range(1, 6)
    ]


@pytest.mark.parametrize("on_change", [False, True])
def test_an_old_cell_voltage_is_never_paired_with_a_new_current(on_change):
    events = [(0, "current", 0.0), (0, "cell", 0, 3.3), (0, "cell", 1, 3.3), (2.5, "current", -80.0)]
    samples = only_samples(Joiner(2, on_change=on_change), [*events, (2.5, "cell", 1, 3.2)], 3.5)
    assert (samples[-1].current_a, samples[-1].cell_voltages_v) == (-80, [None, 3.2])


@pytest.mark.parametrize(("later_a", "expected_v"), [(-10.0, 3.3), (-50.0, None)])
def test_a_voltage_between_two_currents_counts_only_if_they_agree(later_a, expected_v):
    events = [(0, "current", -10.0), (2.5, "cell", 0, 3.3), (5, "current", later_a)]
    assert only_samples(Joiner(1), events, 9)[-1].cell_voltages_v == [expected_v]


def test_a_periodic_voltage_is_used_once():
    events = [(0, "cell", 0, 3.3), *((t, "current", -1.0) for t in range(3))]
    assert [s.cell_voltages_v for s in only_samples(Joiner(1), events, 9)] == [[3.3], [None], [None]]


def test_a_value_sent_on_change_stands_until_its_age_limit():
    events = [(0, "cell", 0, 3.3), (0, "current", -1.0), (4, "current", -1.0)]
    samples = play(Joiner(1, on_change=True, max_age_s=5), events, 100)
    assert 8 < samples[-1][0] <= 9
    assert [s.cell_voltages_v for at_s, s in samples if at_s < 5] == [[3.3]] * 5
    assert {s.cell_voltages_v[0] for at_s, s in samples if at_s > 5.5} == {None}


def test_an_invalid_current_ends_the_hold_at_once():
    events = [(0, "current", 20.0), (2.5, "current", None)]
    assert play(Joiner(1, on_change=True), events, 100)[-1][0] < 2.5


def test_a_held_current_is_not_passed_on_after_a_stall():
    joiner = Joiner(1, on_change=True)
    play(joiner, [(0, "current", 20.0)], 1)
    assert joiner.take(600) is None
    assert joiner.due_s is None


def test_fast_current_is_integrated_not_sampled():
    ticks = range(1000)  # a pulse on every full second, which a sampler would always or never see
    events = [(n / 10, "current", -100.0 if n % 10 == 0 else 0.0) for n in ticks]
    events += [(n / 10, "voltage", 3.0 if n % 10 == 0 else 3.3) for n in ticks]
    samples = only_samples(Joiner(1), [(t + 0.013, *rest) for t, *rest in events], 99)[1:]
    assert 95 < len(samples) < 100
    assert sum(s.current_a for s in samples) / len(samples) == pytest.approx(-10, rel=0.02)
    assert all(s.voltage_v == pytest.approx(3.3 + 0.003 * s.current_a) for s in samples)


def test_a_short_pulse_sent_on_change_keeps_its_charge():
    events = [(0, "current", 0.0), (2.5, "current", -100.0), (2.6, "current", 0.0)]
    assert sum(s.current_a for s in only_samples(Joiner(1, on_change=True), events, 6)) == pytest.approx(-10)


def test_a_slow_sweep_gives_each_cell_its_turn():
    events = [(n / 10, "current", -5.0) for n in range(370)] + [(n / 2, "cell", n, 4.0) for n in range(72)]
    samples = only_samples(Joiner(72), events, 40)
    assert [sum(s.cell_voltages_v[n] is not None for s in samples) for n in range(72)] == [1] * 72


def test_without_cells_it_gives_the_packs_voltage_and_slow_values_expire():
    events = [(0, "cell", 0, 3.3), (0, "temperature", 0, 21.0), (0, "board_soc", 60.0)]
    for at_s in (0, 400):
        events += [(at_s, "current", 1.0), (at_s, "voltage", 13.2)]
    first, last = only_samples(Joiner(4), events, 500)
    assert (first.temperatures_c, first.board_soc_pct) == ([21.0], 60.0)
    assert (last.cell_voltages_v, last.voltage_v, last.temperatures_c, last.board_soc_pct) == (
        None,
        13.2,
        [],
        None,
    )


def test_voltages_with_no_current_do_not_pile_up():
    joiner, sizes = Joiner(2), []
    for n in range(3000):
        joiner.cell(float(n), n % 3, 3.3)
        if n in (999, 2999):
            sizes.append(len(pickle.dumps(joiner)))
    assert sizes[0] == sizes[1]


@given(st.lists(st.tuples(st.floats(0, 30), st.floats(-500, 500)), min_size=1), st.booleans())
def test_the_mean_lies_among_the_readings(readings, on_change):
    events = [(at_s, "current", current_a) for at_s, current_a in readings]
    samples = only_samples(Joiner(1, on_change=on_change), events, 100)
    currents_a = [current_a for _, current_a in readings]
    assert samples
    assert all(min(currents_a) - 1e-6 <= s.current_a <= max(currents_a) + 1e-6 for s in samples)


@pytest.mark.parametrize(("period_s", "lag_s"), [(5, 1.4), (20, 1.4), (20, -3), (60, 8), (300, 2)])
def test_cells_that_trail_a_slow_current_are_joined_to_it_from_the_second_round(period_s, lag_s):
    events = []
    for n in range(1, 6):
        events += [(n * period_s, "current", -10.0 * n), (n * period_s + lag_s, "cell", 0, 3 + n / 10)]
    samples = only_samples(Joiner(1), events, 6 * period_s)
    assert [(s.current_a, s.cell_voltages_v) for s in samples[1:]] == [
        (-10.0 * n, [3 + n / 10]) for n in range(2, 6)
    ]


@pytest.mark.parametrize("period_s", [30, 60, 300])
def test_a_value_sent_on_change_stands_for_the_senders_pace_and_no_longer(period_s):
    events = [(n * period_s, *event) for n in range(4) for event in [("current", -50.0), ("cell", 0, 3.2)]]
    samples = play(Joiner(1, on_change=True), events, 9 * period_s)
    held = [sample for at_s, sample in samples if at_s > period_s]
    assert len(held) == pytest.approx(3.5 * period_s, abs=3)
    assert all(sample.cell_voltages_v == [3.2] for sample in held)
