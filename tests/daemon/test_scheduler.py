"""Work on another thread gives way to the samples."""

import asyncio
import sys
from types import SimpleNamespace

from bms_service.daemon import scheduler as module


def test_long_work_pauses_only_while_samples_wait_and_never_for_good(monkeypatch):
    naps_s = []
    monkeypatch.setattr(
        module, "time", SimpleNamespace(monotonic=lambda: 1 + sum(naps_s), sleep=naps_s.append)
    )

    async def scenario():
        scheduler, profile = module.Scheduler(), sys.getprofile()
        with scheduler.giving_way():
            sorted(range(10))
        assert not naps_s
        scheduler.request(lambda: False)
        with scheduler.giving_way():
            sorted(range(10))
        assert 0.19 < sum(naps_s) < 0.21
        assert sys.getprofile() is profile

    asyncio.run(scenario())


def test_turns_that_follow_closely_wait_for_one_batch_and_one_after_a_lull_does_not(monkeypatch):
    clock, timers, passed = SimpleNamespace(now_s=100.0), [], []
    loop = SimpleNamespace(call_later=lambda *timer: timers.append(timer))
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    monkeypatch.setattr(module, "asyncio", SimpleNamespace(get_running_loop=lambda: loop))
    batcher = module.Batcher(SimpleNamespace(request=passed.append), spacing_s=4)
    for turn in "abc":
        batcher.request(turn)
        clock.now_s += 1
    ((delay_s, release),) = timers
    assert (passed, delay_s) == (["a"], 3)
    release()
    clock.now_s += 5
    batcher.request("d")
    assert passed == [*"abcd"]
