"""What the daemon's benchmarks share: real processes, payloads from a real log, and the meters."""

import contextlib
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson

from bms_service.lab.logs import read_log
from tests.support.daemons import Client, Daemon
from tests.support.processes import Mosquitto

SHARE = 0.1 if "--short" in sys.argv else 1.0
"""`--short` runs a tenth of each benchmark, to try it out."""

LEARNING_SAMPLES = 600
"""Sent before a timed run with forecasts, which cost little until the load has been learnt."""

_LOG = "cells/inr18650-20r/test/fuds-25c-from80.csv"


def pack(series: int, **settings: object) -> dict:
    return {"cell": "inr18650-20r", "series": series} | settings


def payloads(series: int, count: int | None = None) -> list[bytes]:
    """The FUDS log from the start of its drive. Each cell has an offset and noise of its own, in whole mV."""
    log = read_log(Path(os.environ["BMS_DATASETS"], _LOG))
    log = log[int(np.argmax(log.current_a < -0.01)) :][:count]
    random = np.random.default_rng(0)
    cells_v = (
        log.cell_voltages_v + random.normal(0, 0.004, series) + random.normal(0, 0.001, (len(log), series))
    )
    return [
        orjson.dumps(
            {"time": time_s, "current_a": current_a, "cell_voltages_v": row_v, "temperatures_c": [25.0]},
            option=orjson.OPT_SERIALIZE_NUMPY,
        )
        for time_s, current_a, row_v in zip(log.time_s, log.current_a, cells_v.round(3), strict=True)
    ]


@contextlib.contextmanager
def rig(packs: dict[str, dict], **settings: object) -> Iterator[tuple[Daemon, Client]]:
    """Mosquitto, `bms run`, and a client that hears each pack's `state`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        Daemon(Path(folder), broker.port, packs=packs, **settings) as daemon,
        Client(broker.port, ["+/+/state"]) as client,
    ):
        yield daemon.start(), client


def exchange(client: Client, names: list[str], payload: bytes) -> None:
    """Send one sample to every pack at the same moment, and wait for all the answers."""
    for name in names:
        client.send(payload, f"bms/{name}/sample")
    for name in names:
        client.message(f"bms/{name}/state")


def paced(items: list[bytes], interval_s: float) -> Iterator[bytes]:
    started_s = time.monotonic()
    for number, item in enumerate(items, 1):
        yield item
        time.sleep(max(started_s + number * interval_s - time.monotonic(), 0))


@contextlib.contextmanager
def fetched(daemon: Daemon, path: str, every_s: float) -> Iterator[None]:
    over = threading.Event()

    def fetch() -> None:
        while not over.is_set():
            daemon.get(path)
            over.wait(every_s)

    thread = threading.Thread(target=fetch)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def processor_s(daemon: Daemon) -> float:
    """User and system time of all its threads, from the process's own CPU clock."""
    return time.clock_gettime(~daemon.process.pid << 3 | 2)


def peak_memory_mb(daemon: Daemon) -> float:
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * 1024 / 1e6
