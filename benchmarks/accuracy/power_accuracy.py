"""Power against measured 10 s pulses, at a temperature that the model was not fitted to."""

import os
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.table import Row, markdown
from bms_service import Pack
from bms_service.cells.files import cell_text
from bms_service.lab.fit.builtin import SOURCES
from bms_service.lab.logs import Log, read_log

CELL = "panasonic-18650pf"
FLOORS_V = (2.8, 3.1, 3.4)


def true_powers_w(log: Log, floor_v: float) -> dict[int, float]:
    """By the row before a pulse: two whole pulses that straddle the floor give the current that meets it."""
    edges = np.flatnonzero(np.diff(log.current_a < -0.1))
    voltages_v = log.cell_voltages_v[:, 0]
    powers_w = {}
    for (start, end), (next_start, next_end) in pairwise(zip(edges[::2], edges[1::2], strict=False)):
        shortest_s = min(log.time_s[end] - log.time_s[start], log.time_s[next_end] - log.time_s[next_start])
        ends = [next_end, end]
        is_rising = log.current_a[next_end] < log.current_a[end]
        if shortest_s > 9.5 and is_rising and voltages_v[next_end] < floor_v <= voltages_v[end]:
            powers_w[start] = -floor_v * np.interp(floor_v, voltages_v[ends], log.current_a[ends])
    return powers_w


def ratios(cell: str | Path, log: Log) -> np.ndarray:
    """The likely and the low power over the true one, a row for each pulse."""
    rows = []
    for floor_v in FLOORS_V:
        pack = Pack(cell, min_cell_voltage_v=floor_v, max_discharge_a=100)
        truths_w = true_powers_w(log, floor_v)
        for row in range(max(truths_w) + 1):
            estimate = pack.step(
                log.time_s[row], log.current_a[row], log.cell_voltages_v[row], [log.temperature_c[row]]
            )
            if row in truths_w:
                rows.append(
                    np.array([estimate.discharge_power_w, estimate.discharge_power_low_w]) / truths_w[row]
                )
    return np.array(rows)


def _row(what: str, table: np.ndarray) -> Row:
    likely, low = 100 * table.T
    error, safe = abs(likely - 100).mean(), 100 * (low <= 100).mean()
    measured = (
        f"error {error:.1f} %; low end safe {safe:.0f} % of the time, at {low.mean():.0f} % of the truth"
    )
    return Row(what, measured, "10 %; 90 %, 75 %", bool(error <= 10 and safe >= 90 and low.mean() >= 75))


def measure() -> list[Row]:
    datasets = Path(os.environ["BMS_DATASETS"])
    (source,) = (each for each in SOURCES if each.name == CELL)
    logs = source.logs(datasets)
    pulses = {
        name: read_log(datasets / "cells" / CELL / f"pulses/pulses-{name}.csv") for name in ("0c", "25c")
    }
    rows = [_row("10 s power, built-in cell", np.vstack([ratios(CELL, log) for log in pulses.values()]))]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cell.toml"
        cell = source.fit({name: log for name, log in logs.items() if not name.endswith("-0c")})
        path.write_text(cell_text(cell), encoding="utf-8")
        rows.append(_row("10 s power at 0 °C, fitted with no log at 0 °C", ratios(path, pulses["0c"])))
    return rows


if __name__ == "__main__":
    print(markdown(measure()))
