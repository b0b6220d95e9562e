from bms_service.daemon.outputs.home_assistant.pace import Pace


def sent_at(gist_at, until_s):
    pace = Pace(60)
    pace.begin(0)
    return [now_s for now_s in range(until_s) if pace.is_due(now_s, gist_at(now_s))]


def test_values_are_repeated_for_a_new_subscriber_and_then_sent_once_an_interval():
    assert sent_at(lambda _: "ok", 200) == [0, 2, 10, 70, 130, 190]


def test_news_does_not_wait():
    assert sent_at(lambda now_s: now_s >= 33, 100) == [0, 2, 10, 33, 93]


def test_a_status_that_flaps_all_day_adds_little():
    assert len(sent_at(lambda now_s: now_s % 2, 86_400)) < 1.12 * 1440
