import math

import pytest

from drivers import registry
from drivers.codecs.readout import Readout
from drivers.transports.serial.bus import reporter
from drivers.transports.serial.bus.doubts import ScaleDoubt
from tests.support.hosts import RecordingHost


def factors(true_a, read_a, count_step_ah=0.01, hours=1.0):
    doubt = ScaleDoubt()
    times_s = range(0, int(3600 * hours), 10)
    counts_ah = (math.floor((50.3 + true_a * t / 3600) / count_step_ah) * count_step_ah for t in times_s)
    return {doubt.factor(t, read_a, ah, 100) for t, ah in zip(times_s, counts_ah, strict=True)} - {None}


@pytest.mark.parametrize("count_step_ah", [0.001, 1.0])
@pytest.mark.parametrize(("read_a", "found"), [(-20, set()), (-26, set()), (-2, {0.1}), (-200, {10})])
def test_a_tenfold_current_is_told_from_a_fair_one_however_coarse_the_count(read_a, found, count_step_ah):
    assert factors(-20, read_a, count_step_ah) == found


def test_a_boards_own_draw_at_rest_raises_no_doubt():
    assert factors(-0.2, -0.02, hours=48) == set()


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        (
            {},
            "too low for the way its own SOC moves; if the pack does hold 100 Ah, set current_step_ma = 100",
        ),
        ({"current_step_ma": 100}, None),
        ({"current_scale": 10}, None),
    ],
)
def test_the_report_names_the_setting_that_mends_it(monkeypatch, settings, remedy):
    host = RecordingHost()
    host.capacity_ah = 100  # a 12 V EG4 states none
    source = registry.load("eg4-modbus").settings(driver="eg4-modbus", port="port", **settings)
    pack = reporter.Reporter(source, host, "the board")
    for time_s in range(0, 1800, 10):
        monkeypatch.setattr(reporter, "monotonic", lambda now_s=time_s: now_s)
        pack.report(Readout(address=1, current_a=-2.0, voltage_v=13.2, soc_pct=80 - time_s // 180))
    assert bool(host.faults["scale_doubtful"]) == bool(remedy)
    assert all(detail.endswith(remedy) for detail in host.details)
