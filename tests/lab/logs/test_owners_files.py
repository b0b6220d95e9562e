"""Real owners' files, as they were published."""

import numpy as np
import pytest

from bms_service.errors import InputError
from bms_service.lab.logs import LogOptions, read_log


@pytest.mark.parametrize(
    ("name", "options", "shape", "span_s", "first"),
    [
        ("jk-8s-630ah-event-log.csv", {}, (537, 1), 1_208_894, (10.2, 26.6, 21.5)),
        ("leafspy-96s.csv", {}, (526, 96), 2587, (13.051, 4.077, 25.7)),
        ("orion-bms-84s-sample.csv", {}, (117, 84), 57, (4.8, 3.6845, 26.5)),
        ("pylontech-2023-08-21.csv", {"pack": "2"}, (906, 1), 29_021, (-0.938, 49.658, 28)),
        (
            "scut-vehicle8.xlsx",
            {"date_format": "%m%d%H%M%S", "current_unit": "A"},
            (51_833, 1),  # 292 more have no current
            2_577_500,
            (-2.4, 512.3, 24.5),
        ),
    ],
)
def test_real_files(datasets, name, options, shape, span_s, first):
    log = read_log(datasets / "owner-files" / name, LogOptions(**options))
    assert log.cell_voltages_v.shape == shape
    assert np.ptp(log.time_s) == pytest.approx(span_s, abs=1)
    assert (log.current_a[0], log.cell_voltages_v[0, 0], log.temperature_c[0]) == pytest.approx(
        first, rel=1e-3
    )
    assert log.cell_voltages_v.min() > 3


def test_a_real_history_with_no_current_says_so(datasets):
    with pytest.raises(InputError, match=r"no current.*export the battery's current too"):
        read_log(datasets / "owner-files/home-assistant-history-sample.csv")
