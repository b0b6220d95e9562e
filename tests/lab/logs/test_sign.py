from itertools import pairwise

import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs import read_log
from bms_service.lab.logs.sign import Trace, find_sign
from simulators.homes import Home
from tests.support.homes import moments
from tests.support.logs import BDF, BDF_HEADER, ROWS, assert_is_the_test, text_of

PLAIN = "time_s,current_a,voltage_v"


def test_a_reversed_sign_is_mended_and_said(read):
    log = read(text_of(BDF_HEADER, lambda r: f"{r.t},{-r.i},{r.v},{r.c}"))
    assert_is_the_test(log)
    assert "sign: positive current discharges, as the voltage shows, so it is reversed" in log.notes


def test_a_voltage_that_comes_a_row_late_still_shows_the_sign(read):
    rows = [now._replace(v=before.v) for before, now in pairwise(ROWS)]
    assert read(text_of(PLAIN, lambda r: f"{r.t},{-r.i},{r.v}", rows)).current_a.min() == -2


def test_a_steady_discharge_shows_its_sign_by_the_voltages_fall(read):
    assert (read(text_of(PLAIN, lambda n: f"{n},1,{4.1 - n / 500}", range(400))).current_a == -1).all()


@pytest.mark.parametrize("factor", [1, -1])
@pytest.mark.parametrize("step_s", [180, 900])
def test_smooth_days_whose_only_steps_are_a_chargers_taper_show_their_sign(read, step_s, factor):
    readings = [each.reading for each in moments(Home(series=1, load_c_rate=0.01, step_s=step_s), 6)]
    log = read(text_of(PLAIN, lambda r: f"{r.time_s},{factor * r.current_a},{r.voltage_v}", readings))
    assert log.current_a == pytest.approx([reading.current_a for reading in readings])
    assert any("as the voltage shows" in note for note in log.notes)


def test_a_faint_contradiction_needs_the_flag(read):
    text = text_of(PLAIN, lambda n: f"{n},1,{3.9 - n / 1400}", range(400))
    with pytest.raises(InputError, match="--sign"):
        read(text)
    assert (read(text, sign="discharge-positive").current_a == -1).all()


def test_the_flag_is_obeyed_even_against_the_voltage_but_with_a_warning(read):
    log = read(BDF, sign="discharge-positive")
    assert log.current_a.max() == 2
    assert any("VOLTAGE SAYS THE OPPOSITE" in note for note in log.notes)


def test_a_current_with_no_sign_and_no_state_is_refused(read):
    with pytest.raises(InputError, match="keeps one sign"):
        read(text_of(PLAIN, lambda r: f"{r.t},{abs(r.i)},{r.v}"))


def test_regeneration_within_a_discharge_step_keeps_its_sign(read):
    assert_is_the_test(read(text_of(PLAIN + ",state", lambda r: f"{r.t},{r.i},{r.v},DCH")), False)


def test_states_that_the_voltage_contradicts_are_refused(read):
    with pytest.raises(InputError, match="--sign"):
        read(text_of(PLAIN + ",state", lambda r: f"{r.t},{abs(r.i)},{r.v},{r.state('R', 'D', 'C')}"))


def test_a_log_at_rest_says_that_the_sign_is_unchecked(read):
    noise = np.random.default_rng(0).normal(0, 0.002, (500, 2))
    log = read(text_of(PLAIN, lambda n: f"{n},{noise[n, 0]},{3.3 + noise[n, 1]}", range(500)))
    assert any("cannot confirm" in note for note in log.notes)


def test_real_logs_cut_anywhere_with_poor_sensors_never_get_the_wrong_sign(datasets):
    random, found, tried = np.random.default_rng(0), 0, 0
    for path in sorted(datasets.glob("cells/*/*/*.csv")):
        log = read_log(path)
        for rows in (
            slice(None),
            slice(len(log) // 3, None),
            slice(len(log) // 4),
            slice(len(log) // 2, len(log) // 2 + 300),
        ):
            part = log[rows]
            voltage_v = (part.cell_voltages_v[:, 0] + random.normal(0, 0.002, len(part))).round(3)
            for factor in (1, -1):
                trace = Trace(part.time_s, factor * (part.current_a - 0.02), voltage_v, np.zeros(len(part)))
                rule = find_sign([trace], None, is_defined=True)
                is_claimed = "as the voltage shows" in rule.note
                assert rule.factor == (factor if is_claimed else 1), (path.name, rows)
                found, tried = found + is_claimed, tried + 1
    assert found > 0.9 * tried
