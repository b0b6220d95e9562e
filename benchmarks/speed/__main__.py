"""Measures every figure of docs/performance.md in one run, and rewrites its table."""

import importlib
import os
import platform
import re
import sys
from pathlib import Path

from benchmarks.pages import write_tables
from benchmarks.table import markdown

MODULES = (
    "filter_speed",
    "prediction_speed",
    "forecast_cost",
    "safety_cost",
    "learning_cost",
    "daemon_cost",
    "daemon_house",
    "rack_bus",
    "daemon_container",
    "long_replay",
    "help_time",
)


def hardware() -> str:
    import numba

    named = re.search(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    return (
        f"Measured on {named[1] if named else platform.machine()}, {os.cpu_count()} cores, "
        f"with Python {platform.python_version()} and numba {numba.__version__}."
    )


rows = []
for name in MODULES:
    measured = importlib.import_module(f"benchmarks.speed.{name}").measure()
    print(markdown(measured), file=sys.stderr, flush=True)
    rows += measured
write_tables("performance.md", {"table": f"{markdown(rows)}\n\n{hardware()}"})
