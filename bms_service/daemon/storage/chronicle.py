"""Feeds each battery's history, and keeps it across restarts."""

import asyncio
import time
from concurrent.futures import Executor

from bms_service.daemon.logs import LimitedLog
from bms_service.daemon.scheduler import next_beat
from bms_service.daemon.storage.state_file import Saved
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.daemon.storage.time_away import clock_is_set, moment, time_away_s
from bms_service.daemon.view import BatteryView, PackView, ServiceView
from bms_service.errors import InputError

_POLL_S = 0.5
_INTERVALS_TO_A_SAVE = 10  # of the saved state's, to spare an SD card
_UNKNOWN_ABSENCE_S = 3600.0
_LONGEST_LEAP_S = 86_400.0


class Follower:
    """Time is the samples', as the forecast's is, so a log that is played fast is drawn as it was lived."""

    def __init__(self, battery: BatteryView) -> None:
        self.battery = battery
        self.unsaved = False
        self._in_gap = True
        self._clock: tuple[str, float] | None = None

    def follow(self) -> None:
        battery = self.battery
        if isinstance(battery, PackView):
            pack: PackView | None = battery
        else:
            pack = next((pack for pack in battery.packs if pack.source_up), None)
        if pack is None or pack.estimate is None or pack.arrived_s is None or not battery.source_up:
            self._in_gap = True
            return
        clock, noted_s = (pack.name, pack.estimate.time), battery.history_noted_s
        if clock == self._clock or not (state := battery.state):
            return
        step_s = 0.0
        if noted_s is not None:
            step_s = max(pack.arrived_s - noted_s, 0.0)
        if self._clock and self._clock[0] == pack.name:
            own_s = clock[1] - self._clock[1]
            # A device's clock that is set from 1970 to today must not wipe out the year.
            step_s = own_s if 0 < own_s < _LONGEST_LEAP_S + step_s else step_s
        battery.history.add(step_s, state, after_gap=self._in_gap)
        battery.history_noted_s = pack.arrived_s
        self._clock, self._in_gap, self.unsaved = clock, False, True


class Chronicle:
    def __init__(self, view: ServiceView, thread: Executor) -> None:
        self._folder = StateFolder(view.settings.state_dir / "history")
        self._followers = [Follower(battery) for battery in view.batteries]
        self._save_interval_s = _INTERVALS_TO_A_SAVE * view.settings.save_interval_s
        self._thread = thread
        self._faults = LimitedLog()

    def restore(self) -> None:
        for follower in self._followers:
            self._restore(follower.battery)

    def _restore(self, battery: BatteryView) -> None:
        if saved := self._folder.load(battery.name, lambda saved: battery.history.restore(saved.pack)):
            away_s = time_away_s(saved.last_sample, moment(), clock_is_set=clock_is_set())
            battery.history_noted_s = time.monotonic() - (_UNKNOWN_ABSENCE_S if away_s is None else away_s)

    def close(self) -> None:
        self._folder.unlock()

    async def follow(self) -> None:
        while True:
            for follower in self._followers:
                follower.follow()
            await next_beat(_POLL_S)

    async def save_regularly(self) -> None:
        while True:
            await asyncio.sleep(self._save_interval_s)
            await self.save()

    async def save(self) -> None:
        for follower in self._followers:
            follower.follow()
            if not follower.unsaved:
                continue
            battery = follower.battery
            saved = Saved(moment(ago_s=battery.history_age_s), battery.history.snapshot())
            job = self._thread.submit(self._folder.save, battery.name, saved)
            try:
                await asyncio.wrap_future(job)
            except (OSError, InputError) as error:
                self._faults.warning("history_not_saved", f"the page's history cannot be saved: {error}")
            else:
                follower.unsaved = False
