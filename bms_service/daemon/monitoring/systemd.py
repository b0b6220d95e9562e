"""Tells systemd that the daemon is ready, alive or stopping (sd_notify). Outside systemd it does nothing."""

import asyncio
import os
import socket

import structlog

_log = structlog.get_logger()

_FEEDS_PER_TIMEOUT = 4


def ready() -> None:
    _notify("READY=1")


def stopping() -> None:
    _notify("STOPPING=1")


async def feed_watchdog() -> None:
    """Feed it from the event loop, so that a loop that hangs gets the daemon restarted.

    A silent source or a lost broker does not stop the feeding: a restart would mend neither.
    """
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    if not (ours and timeout_us.isdecimal() and int(timeout_us) > 0):
        return
    while True:
        _notify("WATCHDOG=1")
        await asyncio.sleep(int(timeout_us) / 1e6 / _FEEDS_PER_TIMEOUT)


def _notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # the abstract namespace
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(message.encode(), socket.MSG_DONTWAIT, address)
    except OSError as error:
        _log.warning("systemd could not be notified", notification=message, cause=str(error))
