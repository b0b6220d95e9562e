"""The daemon's processor time for each cell, how it grows with packs, and how soon it starts."""

import statistics
import time

from benchmarks.speed.daemon_rig import SHARE, exchange, pack, payloads, processor_s, rig
from benchmarks.speed.yardstick import filterpy_step_s
from benchmarks.table import Row, markdown

LEAN = {"per_cell_topics": False, "forecast_interval_s": 0}


def _spent_s(packs: int, series: int, messages: list[bytes]) -> float:
    names = [f"p{number}" for number in range(packs)]
    with rig(dict.fromkeys(names, pack(series, **LEAN))) as (daemon, client):
        before_s = processor_s(daemon)
        for payload in messages:
            exchange(client, names, payload)
        return processor_s(daemon) - before_s


def _for_each_cell() -> Row:
    messages = payloads(416)
    messages = messages[: int(SHARE * len(messages))]
    cell_s = _spent_s(1, 416, messages) / len(messages) / 416
    share = cell_s / filterpy_step_s()
    return Row(
        "The daemon's processor time for each cell and sample, 416 cells over MQTT",
        f"{share:.2f} of a filterpy step ({cell_s * 1e6:.2f} µs)",
        "0.2",
        share <= 0.2,
    )


def _ten_times_the_packs() -> Row:
    messages = payloads(16, int(SHARE * 600))
    growth = _spent_s(30, 16, messages) / _spent_s(3, 16, messages)
    return Row("Ten times the packs, 3 to 30", f"{growth:.1f} times the time", "11", growth <= 11)


def _start() -> Row:
    (payload,) = payloads(16, 1)
    waits_s = []
    with rig({"house": pack(16)}) as (daemon, client):
        for _ in range(3):
            daemon.stop()
            started_s = time.monotonic()
            daemon.launch()
            while not client.waiting("bms/house/state"):
                client.send(payload)
                time.sleep(0.02)
            waits_s.append(client.message("bms/house/state").timestamp - started_s)
    wait_s = statistics.median(waits_s)
    return Row("Start to first estimate, warm cache", f"{wait_s:.2f} s", "3 s", wait_s <= 3)


def measure() -> list[Row]:
    return [_for_each_cell(), _ten_times_the_packs(), _start()]


if __name__ == "__main__":
    print(markdown(measure()))
