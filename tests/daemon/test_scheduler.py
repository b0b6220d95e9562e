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
