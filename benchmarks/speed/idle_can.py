"""The share of one core that each CAN driver takes on a silent slcan adapter and on a noisy one."""

import argparse
import asyncio
import multiprocessing
import os
import sys
import tty

from benchmarks.speed.idle_port import TARGET_SHARE, CountingHost, babble, core_share
from drivers import registry

SOURCES = {"can-dbc": {"preset": "orion"}, "can-inverter": {}, "can-daly": {}}
BAUD = 115_200


def measure(name, is_noisy, duration_s):
    near, far = os.openpty()
    tty.setraw(far)
    driver = registry.load(name)
    adapter = {"interface": "slcan", "channel": os.ttyname(far), "options": {"sleep_after_open": 0}}
    settings = driver.settings(driver=name, **adapter, **SOURCES[name])
    writer = multiprocessing.get_context("fork").Process(target=babble, args=(near, BAUD), daemon=True)
    if is_noisy:
        writer.start()
    share = asyncio.run(core_share(driver, settings, duration_s))
    if is_noisy:
        writer.kill()
    return share


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="for each figure")
    seconds = parser.parse_args().seconds
    CountingHost.notice = lambda *_: None
    shares = {name: [measure(name, is_noisy, seconds) for is_noisy in (False, True)] for name in SOURCES}
    for name, (silent, noisy) in shares.items():
        print(f"{name:14} silent {silent:.2%}  noisy {noisy:.2%}")
    if max(map(max, shares.values())) >= TARGET_SHARE:
        sys.exit(f"missed: the target is under {TARGET_SHARE:.0%} of a core")
