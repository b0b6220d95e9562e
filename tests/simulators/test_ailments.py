import subprocess
import sys

import pytest

from simulators.ailments import Ailment
from simulators.pack import SimulatedPack, Spread


def lived(text, current_a, hours):
    alike = Spread(capacity_pct=0, resistance_pct=0, soc_pct=0)
    pack = SimulatedPack("nmc", spread=alike, ailments=[Ailment.parse(text, 4)])
    return pack.step(current_a, 3600 * hours)


@pytest.mark.parametrize(
    ("text", "current_a", "hours", "second_pct"),
    [("low_capacity:2", -17, 2, 40), ("self-discharge:2", 0, 720, 70), ("imbalance:2", 0, 1, 72)],
)
def test_a_lasting_ailment_is_in_its_own_cell_alone(text, current_a, hours, second_pct):
    others_pct = 80 + current_a * hours
    assert lived(text, current_a, hours).truth.cell_soc_pct == pytest.approx(
        [others_pct, second_pct, others_pct, others_pct]
    )


def test_resistance_shows_under_load_and_an_offset_in_the_sensor():
    first_v, second_v, *_ = lived("high_resistance:2", -50, 0.01).cell_voltages_v
    assert first_v - second_v > 0.05
    assert lived("current_offset", 0, 1).current_a == pytest.approx(1, abs=0.3)


def test_no_current_flows_behind_an_open_switch():
    reading = lived("unexplained_voltage", -50, 0.1)
    assert (reading.truth.current_a, reading.truth.soc_pct) == pytest.approx((0, 80))
    assert reading.voltage_v == pytest.approx(4 * 4.19)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rust", "choose from"),
        ("imbalance:5", "no cell 5"),
        ("imbalance:x", "names no cell"),
        ("sense_lead:4", "cell 5"),
    ],
)
def test_an_impossible_ailment_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        lived(text, 0, 1)


def test_the_command_names_a_wrong_ailment():
    result = subprocess.run(
        [sys.executable, "-m", "bms_service", "simulate", "--driver", "line", "--ailment", "imbalance:9"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode != 0
    assert "--ailment: the pack has no cell 9" in result.stderr
