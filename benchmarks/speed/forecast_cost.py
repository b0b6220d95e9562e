"""What forecasts add to a replay of a real house battery's log, reading and writing left out."""

import os
import time
from pathlib import Path

from benchmarks.table import Row, markdown
from bms_service import Pack
from bms_service.lab.logs import read_log
from bms_service.lab.replay.player import Player

_ROWS_AT_ONCE = 500


def measure() -> list[Row]:
    log = read_log(Path(os.environ["BMS_DATASETS"]) / "field/lfp-house-8s-560ah-jbd.csv")
    packs = [Pack("lfp", series=8, capacity_ah=560, **own) for own in ({}, {"forecast_interval_s": 0})]
    packs[0].warm_up()
    costs_s = {Player(pack): 0.0 for pack in packs}
    for start in range(0, len(log), _ROWS_AT_ONCE):
        for player in costs_s:  # in turns, so that whatever else the machine does falls on both
            started_s = time.process_time()
            list(player.play(log[start : start + _ROWS_AT_ONCE]))
            costs_s[player] += time.process_time() - started_s
    default_s, bare_s = costs_s.values()
    what = "A real house battery's 13 days with forecasts, over the same without"
    return [Row(what, f"{default_s / bare_s:.1f} times the time", "at most 3 times", default_s <= 3 * bare_s)]


if __name__ == "__main__":
    print(markdown(measure()))
