"""How long the daemon was away, on a machine whose wall clock cannot be trusted."""

import time
from pathlib import Path

import msgspec

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_CLOCK_IS_SET = Path("/run/systemd/timesync/synchronized")
_UPTIME_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
# A Pi with no clock of its own resumes from the time it last wrote down, at most an hour before it stopped.
_LONGEST_RESUMED_S = 3600.0


class Moment(msgspec.Struct, frozen=True):
    unix_time_s: float
    boot_id: str | None
    uptime_s: float


def moment(ago_s: float = 0.0) -> Moment:
    try:
        boot_id = _BOOT_ID.read_text().strip()
    except OSError:
        boot_id = None
    return Moment(time.time() - ago_s, boot_id, time.clock_gettime(_UPTIME_CLOCK) - ago_s)


def clock_is_set() -> bool:
    return _CLOCK_IS_SET.exists()


def time_away_s(then: Moment, now: Moment, *, clock_is_set: bool) -> float | None:
    """None if it cannot be known."""
    if then.boot_id is not None and then.boot_id == now.boot_id:
        return max(now.uptime_s - then.uptime_s, 0.0)
    by_wall_clock_s = now.unix_time_s - then.unix_time_s
    switched_off_s = by_wall_clock_s - now.uptime_s
    return by_wall_clock_s if switched_off_s >= (0.0 if clock_is_set else _LONGEST_RESUMED_S) else None
