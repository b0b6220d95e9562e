"""Days at 1 Hz for 16 cells through `bms replay`: python -m benchmarks.speed.long_replay [DAYS]

Twelve days, the default, are a million rows. A month takes 330 MB in the temporary folder.
Forecasts are ten minutes apart. With BMS_DATASETS set, a real house battery is replayed too.
"""

import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

from benchmarks.speed.yardstick import filterpy_step_s
from benchmarks.table import Row, markdown
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle

LOG_SETTINGS = ("capacity_ah=280", "forecast_interval_s=600")
_CELLS, _SIMULATED_STEP_S = 16, 10
# The child reads its own peak, since the one that a parent is given includes the parent's.
_MEASURED_BMS = """
import atexit, pathlib, re, time
from bms_service.cli.app import main
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
main()
"""


def write_log(path: Path, row_count: int) -> None:
    """Each simulated reading is held for ten rows."""
    readings = run_cycle(
        SimulatedPack("lfp", series=_CELLS, capacity_ah=280), "house", step_s=_SIMULATED_STEP_S
    )
    cells = ",".join(f"cell_{number}_voltage_volt" for number in range(1, _CELLS + 1))
    with path.open("w") as file:
        file.write(f"test_time_second,current_ampere,{cells},temperature_celsius\n")
        for start_s, reading in zip(range(0, row_count, _SIMULATED_STEP_S), readings, strict=False):
            voltages = ",".join(f"{voltage_v:.3f}" for voltage_v in reading.cell_voltages_v)
            values = f"{reading.current_a:.2f},{voltages},{reading.temperatures_c[0]:.1f}\n"
            file.writelines(f"{start_s + second},{values}" for second in range(_SIMULATED_STEP_S))


def replay_cost(
    log: Path, *settings: str, tree: Path | None = None, environment: dict[str, str] | None = None
) -> tuple[float, float]:
    """CPU seconds and peak megabytes, of the version that is in `tree`."""
    command = [sys.executable, "-c", _MEASURED_BMS, "replay", log, "--cell", "lfp", "--out", os.devnull]
    command += [word for setting in settings for word in ("--set", setting)]
    done = subprocess.run(command, capture_output=True, cwd=tree, env=environment, check=True)
    cpu_s, peak_kb = done.stdout.split()[-2:]
    return float(cpu_s), int(peak_kb) / 1024


def _replay(log: Path, row_count: int) -> tuple[float, float]:
    """Of the log's first rows."""
    part = log.with_name("part.csv")
    with log.open() as whole, part.open("w") as file:
        file.writelines(islice(whole, row_count + 1))
    return replay_cost(part, *LOG_SETTINGS)


def _cost_of_forecasts(datasets: Path) -> Row:
    log = datasets / "field/lfp-house-8s-560ah-jbd.csv"
    default_s, _ = replay_cost(log, "capacity_ah=560")
    without_s, _ = replay_cost(log, "capacity_ah=560", "forecast_interval_s=0")
    ratio = default_s / without_s
    what = "Default replay of a real house battery's 13 days, against one without forecasts"
    return Row(what, f"{ratio:.1f} times", "at most 3 times", ratio <= 3)


def measure(days: float = 12) -> list[Row]:
    row_count = round(days * 8640) * 10
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        write_log(log, row_count)
        _replay(log, 1300)  # fills the compiler's cache
        start_s, _ = _replay(log, 1300)
        (short_s, short_mb), (long_s, long_mb) = _replay(log, row_count // 10), _replay(log, row_count)
    ratio, row_s = (long_s - start_s) / (short_s - start_s), (long_s - start_s) / row_count
    steps, what = row_s / filterpy_step_s(), f"Replay of {days:g} days at 1 Hz for 16 cells"
    rows = [
        Row(
            f"{what}: a row, read, stepped and written",
            f"{steps:.1f} filterpy steps ({1e6 * row_s:.0f} us)",
            "",
            None,
        ),
        Row(f"{what}, against a tenth of it: time", f"{ratio:.1f} times", "at most 11 times", ratio <= 11),
        Row(
            f"{what}, against a tenth of it: peak memory",
            f"{long_mb:.0f} MB against {short_mb:.0f} MB",
            "within 5 %",
            long_mb <= 1.05 * short_mb,
        ),
    ]
    datasets = os.environ.get("BMS_DATASETS")
    return rows + ([_cost_of_forecasts(Path(datasets))] if datasets else [])


if __name__ == "__main__":
    print(markdown(measure(*map(float, sys.argv[1:]))))
