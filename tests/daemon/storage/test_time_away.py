import pytest

from bms_service.daemon.storage.time_away import Moment, time_away_s

THEN = Moment(unix_time_s=1e9, boot_id="first", uptime_s=500)


@pytest.mark.parametrize(
    ("now", "clock_is_set", "away_s"),
    [
        pytest.param(Moment(2e9, "first", 530), True, 30, id="the wall clock jumped ahead"),
        pytest.param(Moment(0, "first", 530), False, 30, id="the wall clock jumped back"),
        pytest.param(Moment(1e9 + 90, "second", 40), True, 90, id="a reboot, with the time from the network"),
        pytest.param(Moment(1e9 + 90, "second", 40), False, None, id="a clock resumed from the card"),
        pytest.param(Moment(1e9 + 86_400, "second", 40), False, 86_400, id="a clock that ran while off"),
        pytest.param(Moment(40, "second", 40), False, None, id="a clock that begins in 1970"),
    ],
)
def test_the_wall_clock_is_believed_only_where_it_must_and_can_be(now, clock_is_set, away_s):
    assert time_away_s(THEN, now, clock_is_set=clock_is_set) == away_s
