"""The first compilation, the filter's step and a replayed row, each beside that of the first release.

The two versions run at once on one core and count their own processor time, so that the machine's changes of
pace fall on both.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.speed.filter_speed import LFP, NMC, inputs, read_test_log
from benchmarks.speed.long_replay import LOG_SETTINGS, replay_cost, write_log
from benchmarks.table import Row, markdown

RELEASE = "d612b4a"
_TREE = Path(__file__).parents[2]
_SERIES, _RUNS = 416, 3
_FEW_ROWS, _MANY_ROWS = 1300, 60_000
_MOST_REPLAY_SHARE = 60 / 122  # 60 us a row, on a machine where the release takes 122

_Result = TypeVar("_Result")

# Each runs in the folder of one version, and so imports that one.
_COMPILE = """
import time
from bms_service import Pack
Pack("inr18650-20r").warm_up()
print(time.process_time())
"""
_STEP = """
import pickle, sys, time
from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.filters.gaussian_sum import GaussianSumFilter
cell, temperatures_c, steps_s, currents_a, voltages_v = pickle.load(sys.stdin.buffer)
model = CellModel(load_cell(cell))
models = [model.at(temperature_c) for temperature_c in temperatures_c]
belief, times_s = GaussianSumFilter(models[0], voltages_v.shape[1]), []
for row in zip(models, steps_s, currents_a, voltages_v):
    started_s = time.thread_time()
    belief.step(*row)
    times_s.append(time.thread_time() - started_s)
print(*times_s[1:])  # the first loads the kernel
"""


def _environment(tree: Path, cache: Path) -> dict[str, str]:
    return os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(tree)}


def _side_by_side(run: Callable[[Path], _Result], trees: list[Path]) -> list[_Result]:
    core = {max(os.sched_getaffinity(0))}
    with ThreadPoolExecutor(len(trees), initializer=os.sched_setaffinity, initargs=(0, core)) as threads:
        return list(threads.map(run, trees))  # a child keeps to its thread's core


def _times_s(script: str, tree: Path, cache: Path, given: bytes = b"") -> list[float]:
    environment = _environment(tree, cache)
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, input=given, stdout=subprocess.PIPE, cwd=tree, env=environment, check=True)
    return [float(word) for word in done.stdout.split()]


def _compilation(trees: list[Path], cache: Path) -> Row:
    (ours_s,), (released_s,) = _side_by_side(lambda tree: _times_s(_COMPILE, tree, cache), trees)
    return Row(
        "First compilation, against release 0.1.0",
        f"{ours_s / released_s:.2f} of the time ({ours_s:.0f} s and {released_s:.0f} s)",
        "0.5",
        ours_s <= released_s / 2,
    )


def _step(trees: list[Path], cache: Path, chemistry: str, cell: str, log_name: str) -> Row:
    given = pickle.dumps((cell, *inputs(read_test_log(cell, log_name), _SERIES)))
    runs_s = [_side_by_side(lambda tree: _times_s(_STEP, tree, cache, given), trees) for _ in range(_RUNS)]
    ours_us, released_us = 1e6 * np.min(runs_s, axis=0).mean(axis=1) / _SERIES
    return Row(
        f"Filter step, {_SERIES} cells, whole {chemistry} log, against release 0.1.0",
        f"{released_us / ours_us:.2f} times the speed ({ours_us:.2f} us and {released_us:.2f} us)",
        "1.5",
        bool(released_us >= 1.5 * ours_us),
    )


def _replay(trees: list[Path], cache: Path) -> Row:
    log = cache / "log.csv"

    def once_s(tree: Path) -> float:
        return replay_cost(log, *LOG_SETTINGS, tree=tree, environment=_environment(tree, cache))[0]

    def least_s(row_count: int) -> np.ndarray:
        write_log(log, row_count)
        runs_s = [_side_by_side(once_s, trees) for _ in range(_RUNS)]
        return np.min(runs_s, axis=0)

    ours_us, released_us = 1e6 * (least_s(_MANY_ROWS) - least_s(_FEW_ROWS)) / (_MANY_ROWS - _FEW_ROWS)
    return Row(
        "A replayed row of 16 cells, against release 0.1.0",
        f"{ours_us / released_us:.2f} of the time ({ours_us:.0f} us and {released_us:.0f} us)",
        f"{_MOST_REPLAY_SHARE:.2f}",
        bool(ours_us <= _MOST_REPLAY_SHARE * released_us),
    )


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as released, tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=_TREE, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", released], input=archive.stdout, check=True)
        trees, cache = [_TREE, Path(released)], Path(folder)
        return [
            _compilation(trees, cache),
            _step(trees, cache, "NMC", *NMC),
            _step(trees, cache, "LFP", *LFP),
            _replay(trees, cache),
        ]


if __name__ == "__main__":
    print(markdown(measure()))
