"""A 16-cell pack with everything on: its latency beside a bare program's, and what it costs at 1 Hz."""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.speed.daemon_rig import (
    LEARNING_SAMPLES,
    SHARE,
    exchange,
    fetched,
    paced,
    pack,
    payloads,
    peak_memory_mb,
    processor_s,
    rig,
)
from benchmarks.table import Row, markdown
from tests.support.daemons import Client

EVERYTHING = {name: {"enabled": True} for name in ("recording", "home_assistant", "venus")}
TOPICS = ["soc", *(f"cell/{number}/state" for number in range(1, 17)), "state"]


@contextlib.contextmanager
def _bare_relay(port: int, payload: bytes) -> Iterator[None]:
    """It sends what the daemon sent for `payload`."""
    with Client(port, ["bms/house/#"]) as client:
        client.send(payload)
        texts = [client.message(f"bms/house/{topic}").payload.decode() for topic in TOPICS]
    answers = [
        (f"bare/house/{topic}", text, topic == "soc") for topic, text in zip(TOPICS, texts, strict=True)
    ]
    command = [sys.executable, "-m", "benchmarks.speed.bare_relay", str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as relay:
        try:
            print(json.dumps(answers), file=relay.stdin, flush=True)
            relay.stdout.readline()
            yield
        finally:
            relay.kill()


def _latency() -> list[Row]:
    """Samples go to each in turn. All runs 50 times as fast as usual: forecasts, saves and scrapes too."""
    messages = payloads(16, LEARNING_SAMPLES + 1 + int(SHARE * 1500))
    trips_s = {"bms": [], "bare": []}
    with rig({"house": pack(16)}, save_interval_s=1.2, **EVERYTHING) as (daemon, client):
        for payload in messages[:LEARNING_SAMPLES]:
            exchange(client, ["house"], payload)
        with _bare_relay(daemon.broker_port, messages[LEARNING_SAMPLES]), fetched(daemon, "/metrics", 0.3):
            client.message("bms/house/state")
            for payload in paced(messages[LEARNING_SAMPLES + 1 :], 0.02):
                for prefix, times_s in trips_s.items():
                    sent_s = time.monotonic()
                    client.send(payload, f"{prefix}/house/sample")
                    times_s.append(client.message(f"{prefix}/house/state").timestamp - sent_s)
                    time.sleep(0.005)
        misses = daemon.metric("bms_deadline_misses_total")
    ours_ms, bare_ms = (1000 * np.percentile(times_s, 99) for times_s in trips_s.values())
    return [
        Row(
            "16 cells, sample to `state`, 99th percentile, with forecasts, saves and scrapes",
            f"{ours_ms / bare_ms:.2f} times a bare aiomqtt program's ({ours_ms:.1f} ms, {bare_ms:.1f} ms)",
            "3",
            ours_ms <= 3 * bare_ms,
        ),
        Row("16 cells, missed deadlines", f"{misses:.0f} in {len(messages)} samples", "0", misses == 0),
    ]


def _footprint() -> list[Row]:
    seconds = int(SHARE * 60)
    messages = payloads(16, LEARNING_SAMPLES + seconds)
    with rig({"house": pack(16)}, **EVERYTHING) as (daemon, client):
        for payload in messages[:LEARNING_SAMPLES]:
            exchange(client, ["house"], payload)
        time.sleep(0.5)  # for the last of those forecasts
        before_s = processor_s(daemon)
        with fetched(daemon, "/metrics", 15), fetched(daemon, "/page.json", 2):
            for payload in paced(messages[LEARNING_SAMPLES:], 1.0):
                exchange(client, ["house"], payload)
        core_pct, memory_mb = 100 * (processor_s(daemon) - before_s) / seconds, peak_memory_mb(daemon)
    what = "16 cells at 1 Hz, everything on"
    return [
        Row(f"{what}: processor", f"{core_pct:.2f} % of a core", "1 %", core_pct < 1),
        Row(f"{what}: peak memory", f"{memory_mb:.0f} MB", "200 MB", memory_mb < 200),
    ]


def measure() -> list[Row]:
    return _latency() + _footprint()


if __name__ == "__main__":
    print(markdown(measure()))
