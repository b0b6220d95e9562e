"""The filter's step beside filterpy's EKF, over whole real logs and from an unknown start."""

import time

import numpy as np

from benchmarks.accuracy.starts import cell_folder
from benchmarks.speed.yardstick import filterpy_step_s
from benchmarks.table import Row, markdown
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.filters.gaussian_sum import GaussianSumFilter
from bms_service.lab.logs import Log, read_log

NMC, LFP = ("inr18650-20r", "fuds-25c-from80"), ("a123-26650", "udds-25c")
_BUDGET_S = 0.1


def read_test_log(cell: str, name: str) -> Log:
    return read_log(cell_folder(cell) / "test" / f"{name}.csv")


def inputs(log: Log, series: int) -> tuple[list[float], list[float], list[float], np.ndarray]:
    """Temperatures, steps, currents and voltages.

    Each cell has a voltage offset and noise of its own, so that no two take the same branches.
    """
    random = np.random.default_rng(0)
    voltages_v = (
        log.cell_voltages_v + random.normal(0, 0.002, series) + random.normal(0, 0.001, (len(log), series))
    )
    steps_s = np.diff(log.time_s, prepend=log.time_s[0]).tolist()
    return log.temperature_c.tolist(), steps_s, log.current_a.tolist(), voltages_v


def step_times_s(cell: str, log: Log, series: int) -> np.ndarray:
    model, (temperatures_c, *samples) = CellModel(load_cell(cell)), inputs(log, series)
    models = [model.at(temperature_c) for temperature_c in temperatures_c]
    belief, times_s = GaussianSumFilter(models[0], series), []
    for row in zip(models, *samples, strict=True):
        started_s = time.perf_counter()
        belief.step(*row)
        times_s.append(time.perf_counter() - started_s)
    return np.array(times_s)


def quickest_s(cell: str, log: Log, series: int) -> np.ndarray:
    """Each step's least time in three runs: the yardstick is a best run too."""
    return np.min([step_times_s(cell, log, series) for _ in range(3)], axis=0)


def _against_filterpy(what: str, step_s: float, times: int) -> Row:
    ratio = filterpy_step_s() / step_s
    return Row(what, f"{1e6 * step_s:.2f} us, {ratio:.0f} times faster", f"{times} times", ratio >= times)


def measure() -> list[Row]:
    logs = {cell: read_test_log(cell, name) for cell, name in (NMC, LFP)}
    rows = [Row("The yardstick: one step of filterpy's EKF", f"{1e6 * filterpy_step_s():.1f} us", "", None)]
    nmc_16 = quickest_s(NMC[0], logs[NMC[0]], 16)
    rows.append(_against_filterpy("Settled filter step, each of 16 cells", np.median(nmc_16[3000:]) / 16, 10))
    large = {cell: quickest_s(cell, log, 416) for cell, log in logs.items()}
    for (cell, times_s), chemistry in zip(large.items(), ("NMC", "LFP"), strict=True):
        rows.append(
            _against_filterpy(
                f"Filter step, each of 416 cells, whole {chemistry} log ({cell})", times_s.mean() / 416, 25
            )
        )

    # A start on the plateau, where every component of the first comb stays in the running.
    plateau = logs[LFP[0]][len(logs[LFP[0]]) // 3 :]
    slowest_s = max(nmc_16.max(), quickest_s(LFP[0], plateau, 16).max())
    rows.append(
        Row(
            "Slowest step, 16 cells, unknown start",
            f"{1e3 * slowest_s:.1f} ms",
            "under 10 ms",
            slowest_s < _BUDGET_S / 10,
        )
    )
    start = logs[NMC[0]][:2000]
    growth = quickest_s(NMC[0], start, 1000).sum() / quickest_s(NMC[0], start, 100).sum()
    rows.append(
        Row("Ten times the cells (100 to 1,000)", f"{growth:.1f} times the time", "at most 11", growth <= 11)
    )
    return rows


if __name__ == "__main__":
    print(markdown(measure()))
