"""Write the log that `make arm` replays: python -m benchmarks.arm.log FILE.csv

LFP from the middle of its plateau keeps the mixture wide, which is where rounding could change a decision.
"""

import csv
import sys
from itertools import islice
from pathlib import Path

from simulators.pack import SimulatedPack
from simulators.runs import run_cycle

SERIES = 4
ROWS = 7200


def write_log(path: Path) -> None:
    pack = SimulatedPack("lfp", series=SERIES, capacity_ah=100, soc_pct=60)
    cells = [f"cell_{number}_voltage_volt" for number in range(1, SERIES + 1)]
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["test_time_second", "current_ampere", "temperature_celsius", *cells])
        for reading in islice(run_cycle(pack, "dst", step_s=2), ROWS):
            table.writerow(
                [reading.time_s, reading.current_a, reading.temperatures_c[0], *reading.cell_voltages_v]
            )


if __name__ == "__main__":
    write_log(Path(sys.argv[1]))
