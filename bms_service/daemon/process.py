"""The daemon as a process: its signals, its log and its service manager."""

import asyncio
import contextlib
import os
import signal
import sys

from bms_service.daemon.logs import configure_logging, log
from bms_service.daemon.monitoring import systemd
from bms_service.daemon.service import running
from bms_service.daemon.serving.studies import is_studying
from bms_service.daemon.settings.schema import Settings
from bms_service.daemon.startup.lean_imports import lean_imports

# How long the forecast or storage thread may keep the interpreter while a sample waits. Python's own is 5 ms.
_SWITCH_INTERVAL_S = 0.0002


def run_until_signalled(settings: Settings, *, discard_state: bool) -> None:
    configure_logging(settings.log_level)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    asyncio.run(_run(settings, discard_state))
    if is_studying():
        # All is saved. Python would wait for an answer that nobody takes up, on a Pi for many seconds.
        os._exit(0)


async def _run(settings: Settings, discard_state: bool) -> None:
    stop = asyncio.Event()
    started = False

    def on_signal() -> None:
        if not started:
            # There is nothing to save yet, numba cannot be interrupted, and our children end with us.
            os._exit(0)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, on_signal)
    async with contextlib.AsyncExitStack() as stack:
        with lean_imports():
            await stack.enter_async_context(running(settings, discard_state=discard_state))
        started = True
        systemd.ready()
        watchdog = asyncio.create_task(systemd.feed_watchdog())
        await stop.wait()
        systemd.stopping()
        watchdog.cancel()
    log.info("stopped")
