"""A storage container: 25 packs of 400 cells at 1 Hz, then as fast as one core goes, then twice that."""

import math
import os
import statistics
import time
from pathlib import Path

import orjson

from benchmarks.speed.daemon_rig import (
    LEARNING_SAMPLES,
    SHARE,
    exchange,
    fetched,
    paced,
    pack,
    payloads,
    processor_s,
    rig,
)
from benchmarks.table import Row, markdown
from tests.support.daemons import Client, Daemon
from tests.support.processes import wait_until

NAMES = [f"rack{number}" for number in range(25)]
SERIES = 400
_FIRST_STUDY_S, _CYCLE_STEP_S = 18 * 3600, 300
_CYCLE_A, _DIP_V = 0.08, 0.3  # from about 80 % to 45, and back


def _cycle_before(payload: bytes) -> list[bytes]:
    """Slow, and so long that every pack's first study falls due in the timed run."""
    first = orjson.loads(payload)

    def earlier(ago_s: int) -> bytes:
        past_the_dip = 1 - 2 * ago_s / _FIRST_STUDY_S
        lower_v, current_a = _DIP_V * (1 - abs(past_the_dip)), math.copysign(_CYCLE_A, past_the_dip)
        cells_v = [round(cell_v - lower_v, 3) for cell_v in first["cell_voltages_v"]]
        changed = {"time": first["time"] - ago_s, "current_a": current_a, "cell_voltages_v": cells_v}
        return orjson.dumps(first | changed)

    return [earlier(ago_s) for ago_s in range(_FIRST_STUDY_S - LEARNING_SAMPLES, 0, -_CYCLE_STEP_S)]


def _studies(daemon: Daemon) -> float:
    return daemon.metric("bms_stage_duration_seconds_count", stage="learn")


def _steady(daemon: Daemon, client: Client, messages: list[bytes]) -> list[Row]:
    misses_before, studies_before = daemon.metric("bms_deadline_misses_total"), _studies(daemon)
    before_s, rounds_s = processor_s(daemon), []
    with fetched(daemon, "/metrics", 15):
        for payload in paced(messages, 1.0):
            sent_s = time.monotonic()
            exchange(client, NAMES, payload)
            rounds_s.append(time.monotonic() - sent_s)
    share = (processor_s(daemon) - before_s) / len(messages)
    misses = daemon.metric("bms_deadline_misses_total") - misses_before
    studies = _studies(daemon) - studies_before
    measured = (
        f"{misses:.0f} in {len(messages)} s, with {studies:.0f} studies; "
        f"all 25 take {1000 * statistics.median(rounds_s):.0f} ms, and {1000 * max(rounds_s):.0f} at worst"
    )
    what = "25 packs of 400 cells at 1 Hz, learning, forecasting and scraped"
    return [
        Row(f"{what}: processor", f"{100 * share:.1f} % of a core", "25 %", share < 0.25),
        Row(f"{what}: missed deadlines", measured, "0", misses == 0 and studies > 0),
    ]


def _keep_to_one_core(daemon: Daemon) -> None:
    core = max(os.sched_getaffinity(0))
    for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def _rounds_each_second(client: Client, messages: list[bytes]) -> float:
    started_s = time.monotonic()
    for payload in messages:
        exchange(client, NAMES, payload)
    return len(messages) / (time.monotonic() - started_s)


def _overload(daemon: Daemon, client: Client, messages: list[bytes], rate_hz: float) -> Row:
    counted_before = daemon.metric("bms_samples_total")
    sent_s = {}
    for payload in paced(messages, 1 / rate_hz):
        sent_s[orjson.loads(payload)["time"]] = time.monotonic()
        for name in NAMES:
            client.send(payload, f"bms/{name}/sample")
    longest_s, last_time_s = 0.0, max(sent_s)
    for name in NAMES:
        time_s = None
        while time_s != last_time_s:
            message = client.message(f"bms/{name}/state")
            time_s = orjson.loads(message.payload)["time"]
            longest_s = max(longest_s, message.timestamp - sent_s[time_s])
    lost = len(messages) * len(NAMES) - (daemon.metric("bms_samples_total") - counted_before)
    return Row(
        "Twice what one core holds",
        f"longest delay {1000 * longest_s:.0f} ms; the charge of {lost:.0f} samples lost",
        "under 1 s; none",
        longest_s < 1 and lost == 0,
    )


def _await_forecasts(daemon: Daemon) -> None:
    def is_idle() -> bool:
        before_s = processor_s(daemon)
        time.sleep(0.2)
        return processor_s(daemon) - before_s < 0.02

    wait_until(is_idle)


def measure() -> list[Row]:
    stream = iter(payloads(SERIES, 3000))

    def take(count: float) -> list[bytes]:
        return [payload for _, payload in zip(range(int(count)), stream, strict=False)]

    settings = pack(SERIES, per_cell_topics=False, stale_after_s=600)
    with rig(dict.fromkeys(NAMES, settings)) as (daemon, client):
        first = take(LEARNING_SAMPLES)
        _rounds_each_second(client, _cycle_before(first[0]) + first)
        _await_forecasts(daemon)
        rows = _steady(daemon, client, take(max(SHARE * 300, 30)))
        _keep_to_one_core(daemon)
        rate_hz = _rounds_each_second(client, take(120))
        cells = round(rate_hz * len(NAMES) * SERIES, -3)
        rows.append(Row("Cells that one core holds at 1 Hz", f"{cells:,.0f}", "10,000", cells >= 10_000))
        return [*rows, _overload(daemon, client, take(2 * rate_hz * 8), 2 * rate_hz)]


if __name__ == "__main__":
    print(markdown(measure()))
