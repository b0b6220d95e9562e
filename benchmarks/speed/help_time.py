"""How long `bms --help` takes."""

import subprocess
import sys
import time

from benchmarks.table import Row, markdown


def _run_s() -> float:
    started_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "bms_service", "--help"], check=True, capture_output=True)
    return time.perf_counter() - started_s


def measure() -> list[Row]:
    median_s = sorted(_run_s() for _ in range(5))[2]
    return [Row("`bms --help`", f"{median_s:.2f} s", "0.3 s", median_s <= 0.3)]


if __name__ == "__main__":
    print(markdown(measure()))
