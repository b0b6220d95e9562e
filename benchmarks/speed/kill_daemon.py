"""Kills the daemon with SIGKILL at 200 random moments while it saves constantly. Allow ten minutes."""

import math
import random
import sys
import time
from collections.abc import Iterator

from benchmarks.speed.daemon_rig import SHARE, pack, payloads, rig
from benchmarks.table import Row, markdown
from bms_service.daemon.storage.state_file import read
from bms_service.daemon.storage.state_folder import StateFolder
from bms_service.daemon.storage.time_away import Moment, moment
from tests.support.daemons import Client, Daemon
from tests.support.processes import wait_until

SAVE_INTERVAL_S = 0.25
SERIES = 1000
"""So large that the daemon is saving for much of the time."""
SAMPLE_INTERVAL_S = 0.02


def _saved_at(daemon: Daemon) -> int | None:
    try:
        return (daemon.state_dir / "house.json").stat().st_mtime_ns
    except FileNotFoundError:
        return None


def _feed_and_kill(daemon: Daemon, client: Client, messages: Iterator[bytes], after_s: float) -> Moment:
    """The countdown begins at this process's first save."""
    kill_at_s, saved_before = math.inf, _saved_at(daemon)
    while time.monotonic() < kill_at_s:
        if kill_at_s == math.inf and _saved_at(daemon) not in (None, saved_before):
            kill_at_s = time.monotonic() + after_s
        client.send(next(messages))
        time.sleep(min(SAMPLE_INTERVAL_S, max(kill_at_s - time.monotonic(), 0)))
    killed = moment()
    daemon.kill()
    return killed


def kill_and_restart() -> list[Row]:
    chance = random.Random(0)
    messages = payloads(SERIES, 1000)
    kills, whole, while_writing, oldest_s = int(SHARE * 200), 0, 0, 0.0
    settings = pack(SERIES, per_cell_topics=False, forecast_interval_s=0, initial_soc_pct=80)
    with rig({"house": settings}, save_interval_s=SAVE_INTERVAL_S) as (daemon, client):
        for _ in range(kills):
            killed = _feed_and_kill(daemon, client, iter(messages), chance.uniform(0.3, 0.7))
            while_writing += (daemon.state_dir / "house.json.partial").exists()
            newest = next(path for path in StateFolder(daemon.state_dir).files("house") if path.exists())
            oldest_s = max(oldest_s, killed.uptime_s - read(newest).last_sample.uptime_s)
            daemon.start()
            wait_until(lambda: '"running"' in daemon.log)
            whole += "saved state restored" in daemon.log and not daemon.events("state_damaged")
    return [
        Row(
            "Starts after SIGKILL that found whole state",
            f"{whole} of {kills} ({while_writing} killed while writing)",
            "all",
            whole == kills,
        ),
        Row(
            "The oldest state found",
            f"{1000 * oldest_s:.0f} ms",
            f"one interval, {1000 * SAVE_INTERVAL_S:.0f} ms",
            oldest_s <= SAVE_INTERVAL_S,
        ),
    ]


if __name__ == "__main__":
    rows = kill_and_restart()
    print(markdown(rows))
    sys.exit(not all(row.met for row in rows))
