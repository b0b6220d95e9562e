"""Keeps the banks' meters across restarts."""

import asyncio
from concurrent.futures import Executor
from typing import Any

from bms_service.daemon.banks.meters import Meters
from bms_service.daemon.logs import LimitedLog
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.storage.state_file import Saved
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.daemon.storage.time_away import moment
from bms_service.errors import InputError


class MeterKeeper:
    def __init__(self, settings: Settings, thread: Executor, *, discard_state: bool) -> None:
        self._folder = StateFolder(settings.state_dir / "banks")
        self._interval_s = settings.save_interval_s
        self._thread = thread
        self._faults = LimitedLog()
        self._written: dict[str, dict[str, Any]] = {}
        for name in settings.banks if discard_state else ():
            self._folder.discard(name)
        self.meters = {name: self._restored(name, bank.packs) for name, bank in settings.banks.items()}

    def _restored(self, name: str, packs: list[str]) -> Meters:
        meters = Meters(packs)
        self._folder.load(name, lambda saved: meters.restore(saved.pack))
        return meters

    def close(self) -> None:
        self._folder.unlock()

    async def save_regularly(self) -> None:
        while self.meters:
            await asyncio.sleep(self._interval_s)
            await self.save()

    async def save(self) -> None:
        for name, meters in self.meters.items():
            snapshot = meters.snapshot()
            if snapshot is None or snapshot == self._written.get(name):
                continue
            job = self._thread.submit(self._folder.save, name, Saved(moment(), snapshot))
            try:
                await asyncio.wrap_future(job)
            except (OSError, InputError) as error:
                self._faults.warning("meters_not_saved", f"a bank's energy totals cannot be saved: {error}")
            else:
                self._written[name] = snapshot
