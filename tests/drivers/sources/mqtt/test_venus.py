from itertools import pairwise

from drivers.sources.mqtt.venus import KeepAlive

CURRENT = "N/abc/battery/512/Dc/0/Current"


def requests(heard_at, duration_s):
    """What is sent, with its time, while the current is heard at the given seconds."""
    sent = []

    class Broker:
        def publish(self, topic, payload):
            sent.append((now_s, topic, payload))

    keep_alive, now_s = KeepAlive("N/abc/battery/512", Broker()), 0
    keep_alive.ask_for_everything(now_s)
    for now_s in range(1, duration_s):
        if now_s in heard_at:
            keep_alive.heard(CURRENT, now_s)
        keep_alive.tick(now_s)
    return sent


def test_keep_alives_come_in_time_and_only_the_first_asks_for_everything():
    times, topics, payloads = zip(*requests(range(200), 200), strict=True)
    assert max(later - earlier for earlier, later in pairwise([*times, 200])) <= 30
    assert set(topics) == {"R/abc/keepalive"}
    assert payloads[0] == b""
    assert all(b"suppress-republish" in payload for payload in payloads[1:])


def test_a_quiet_value_is_asked_for():
    assert requests([1], 5)[1:] == [(4, "R/abc/battery/512/Dc/0/Current", b"")]


def test_after_a_silence_everything_is_asked_for_again():
    late = [request[1:] for request in requests([1], 60) if request[0] > 20]
    assert late == [("R/abc/keepalive", b"")] * 4
