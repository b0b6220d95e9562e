"""The share of one core that each serial driver takes on a silent port and on a noisy one.

The noise is random bytes at the full rate of the driver's speed, written by another process in the
small pieces in which a USB adapter hands them over. The target is under 1 %.
"""

import argparse
import asyncio
import multiprocessing
import os
import random
import sys
import time
import tty
from collections import Counter

from drivers import registry
from drivers.supervise import supervise

DRIVERS = ("jbd", "daly", "jk", "vedirect", "line")
TARGET_SHARE = 0.01
PIECE_S = 0.004


class CountingHost:
    series = 16

    def __init__(self):
        self.faults = Counter()

    def deliver(self, sample):
        raise SystemExit(f"noise became a sample: {sample}")

    def fault(self, reason, detail):
        self.faults[reason] += 1


def babble(descriptor, baud):
    noise, started_s, sent = random.Random(0), time.monotonic(), 0
    while True:
        time.sleep(PIECE_S)
        sent += os.write(descriptor, noise.randbytes(int((time.monotonic() - started_s) * baud / 10) - sent))


async def core_share(driver, settings, duration_s):
    host = CountingHost()
    task = asyncio.create_task(supervise(driver, settings, host))
    await asyncio.sleep(0.5)
    before_s = time.process_time()
    await asyncio.sleep(duration_s)
    share = (time.process_time() - before_s) / duration_s
    task.cancel()
    if host.faults.keys() & {"open_failed", "driver_error"}:
        sys.exit(f"the driver was not reading: {dict(host.faults)}")
    return share


def measure(name, is_noisy, duration_s):
    near, far = os.openpty()
    tty.setraw(far)
    driver = registry.load(name)
    settings = driver.settings(driver=name, port=os.ttyname(far))
    writer = multiprocessing.get_context("fork").Process(target=babble, args=(near, settings.baud))
    if is_noisy:
        writer.start()
    try:
        return asyncio.run(core_share(driver, settings, duration_s))
    finally:
        if is_noisy:
            writer.kill()
            writer.join()
        os.close(near)
        os.close(far)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="for each figure")
    duration_s = parser.parse_args().seconds
    print(f"{'driver':10}{'silent':>9}{'noisy':>9}")
    worst = 0.0
    for name in DRIVERS:
        shares = [measure(name, is_noisy, duration_s) for is_noisy in (False, True)]
        print(f"{name:10}" + "".join(f"{share:9.2%}" for share in shares), flush=True)
        worst = max(worst, *shares)
    if worst >= TARGET_SHARE:
        sys.exit(f"missed: {worst:.2%} of a core, and the target is under {TARGET_SHARE:.0%}")


if __name__ == "__main__":
    main()
