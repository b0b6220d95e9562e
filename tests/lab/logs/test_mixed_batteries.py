"""Rows of several batteries in one table are never read as one battery's."""

import pytest

from bms_service.errors import InputError
from bms_service.lab.logs.questions import FlagsNeededError
from tests.support.logs import ROWS, assert_is_the_test, text_of


@pytest.mark.parametrize(
    ("name", "late_s"),
    [("DeviceName", 0), ("device_id", 5), ("MACAddress", 1), ("Inst", 0.1), ("host", 2), ("Power", 0)],
)
def test_rows_in_turn_need_a_choice(read, name, late_s):
    text = text_of(
        f"time_s,{name},current,voltage,temp",
        lambda r: f"{r.t - late_s},1,{r.i / 2},{r.v + 0.1},9\n{r.t},2,{r.i},{r.v},{r.c}",
    )
    with pytest.raises(FlagsNeededError, match="--pack 1"):
        read(text)
    assert_is_the_test(read(text, pack="2"))


def test_a_counter_within_a_coarse_time_is_no_battery(read):
    text = text_of("time_s,tick,current,voltage", lambda r: f"{(r.n - 1) // 4},{r.n % 4},{r.i},{r.v}")
    assert len(read(text)) == len(ROWS)


def test_readings_of_two_devices_need_a_choice(read):
    text = text_of(
        "time_s,device,metric,value",
        lambda r: f"{r.t},a,current,1\n{r.t},a,voltage,3\n{r.t},b,current,{r.i}\n{r.t},b,voltage,{r.v}",
    )
    with pytest.raises(FlagsNeededError, match="--pack a"):
        read(text)
    assert_is_the_test(read(text, pack="b"), temperature=False)


def test_a_battery_whose_rows_come_late_is_noticed(read):
    rows = [f"{name},{t},-1,3.7" for name in ("left", "right") for t in range(60_000)]
    text = "\n".join(["device,time_s,current,voltage", *rows])
    with pytest.raises(InputError, match=r"'right' from row 60002.*--pack left"):
        read(text)
    assert len(read(text, pack="left")) == 60_000
