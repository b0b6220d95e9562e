"""Which packs are served in batches, and when."""

import contextlib
from types import SimpleNamespace

import pytest

from bms_service.daemon.scheduler import Scheduler
from bms_service.daemon.serving import batching
from bms_service.daemon.serving.batching import Batcher, batchers
from bms_service.daemon.settings.schema import DaemonPackSettings


def pack(port, address, **settings):
    source = {"driver": "seplos", "port": port, "address": address}
    return DaemonPackSettings(cell="lfp", source=source, **settings)


def test_only_packs_that_share_a_port_wait_and_for_half_of_the_least_budget():
    packs = {
        "left": pack("rack", 1),
        "right": pack("rack", 2, budget_ms=20),
        "alone": pack("other", 1),
        "sent": DaemonPackSettings(cell="lfp"),
    }
    batched = batchers(packs, Scheduler(), None)
    assert list(batched) == ["left", "right"]
    assert batched["left"] is batched["right"]
    assert batched["left"]._longest_wait_s == 0.01


class Timeline:
    """A loop, a scheduler and a broker in one, on a made-up clock. It notes when each write leaves."""

    def __init__(self):
        self.now_s, self.timer, self.served, self.writes = 0, None, "", []

    def call_at(self, due_s, callback):
        self.timer = SimpleNamespace(when=lambda: due_s, run=callback, cancel=self._cancel)
        return self.timer

    def _cancel(self):
        self.timer = None

    def go_to(self, time_s):
        if self.timer and self.timer.when() <= time_s:
            self.now_s = self.timer.when()
            self.timer.run()
        self.now_s = time_s

    def request(self, turn):
        while turn():
            pass

    def turn(self, name):
        return lambda: setattr(self, "served", self.served + name)

    @contextlib.contextmanager
    def in_one_write(self):
        yield
        self.writes.append((self.now_s, self.served))
        self.served = ""


@pytest.mark.parametrize(
    ("arrivals_s", "writes"),
    [
        pytest.param([0, 11, 22, 33], [(0, "a"), (11, "b"), (22, "c"), (33, "d")], id="slow wire"),
        pytest.param([0, 4, 8, 12, 16], [(0, "a"), (12, "bcd"), (26, "e")], id="quick wire"),
        pytest.param([0, 1, 2, 50], [(0, "a"), (11, "bc"), (50, "d")], id="silent pack"),
    ],
)
def test_a_batch_ends_with_the_last_turn_in_time_and_none_waits_too_long(monkeypatch, arrivals_s, writes):
    line = Timeline()
    monkeypatch.setattr(batching, "time", SimpleNamespace(monotonic=lambda: line.now_s))
    monkeypatch.setattr(batching, "asyncio", SimpleNamespace(get_running_loop=lambda: line))
    monkeypatch.setattr(batching, "_LONGEST_BATCH_S", 3600)
    batcher = Batcher(line, line, longest_wait_s=10)
    for name, arrival_s in zip("abcde", arrivals_s, strict=False):
        line.go_to(arrival_s)
        batcher.request(line.turn(name))
    line.go_to(100)
    assert line.writes == writes
