from concurrent.futures import Future
from types import SimpleNamespace

from bms_service.daemon.serving import studies


def test_lessons_that_are_ready_together_are_taken_up_in_turn(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(studies, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    future, turns = Future(), studies.Turns()
    first, second = studies.InTurn(future, turns), studies.InTurn(future, turns)
    assert not first.done()
    future.set_result("lesson")
    assert first.done()
    assert first.result() == "lesson"
    clock.now_s = 0.05
    assert not second.done()
    clock.now_s = 1.0
    assert second.done()
