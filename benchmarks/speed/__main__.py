"""Rewrites the table of docs/performance.md: python -m benchmarks.speed [NAME...]

With names, only those benchmarks' rows are measured again. `--short` tries them out, and writes nothing.
"""

import argparse
import importlib
import os
import platform
import re
import sys
import time
import traceback
from pathlib import Path

import numba

from benchmarks.pages import DOCS, write_tables
from benchmarks.table import Row, markdown, rows_in

MODULES = (
    "filter_speed",
    "against_release",
    "prediction_speed",
    "safety_cost",
    "learning_cost",
    "daemon_cost",
    "daemon_house",
    "rack_bus",
    "daemon_container",
    "long_replay",
    "help_time",
)
PAGE = "performance.md"


def hardware() -> str:
    named = re.search(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    return (
        f"Measured on {named[1] if named else platform.machine()}, {os.cpu_count()} cores, "
        f"with Python {platform.python_version()} and numba {numba.__version__}."
    )


def standing_rows() -> list[Row]:
    return rows_in((DOCS / PAGE).read_text(encoding="utf-8").partition("<!-- end -->")[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Names: {', '.join(MODULES)}.")
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--short", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MODULES):
        parser.error(f"no benchmark is named {min(unknown)}; choose from {', '.join(MODULES)}")
    if "BMS_DATASETS" not in os.environ:
        parser.error("set BMS_DATASETS to the folder of the datasets")

    rows, failed = {row.what: row for row in standing_rows()} if arguments.names else {}, []
    for name in arguments.names or MODULES:
        started_s = time.monotonic()
        try:
            measured = importlib.import_module(f"benchmarks.speed.{name}").measure()
        except Exception:  # the others' figures are still worth having
            traceback.print_exc()
            failed.append(name)
            continue
        print(f"{name}, {time.monotonic() - started_s:.0f} s\n{markdown(measured)}\n", file=sys.stderr)
        rows |= {row.what: row for row in measured}
    if not arguments.short:
        write_tables(PAGE, {"table": f"{markdown(rows.values())}\n\n{hardware()}"})
    if failed:
        sys.exit(f"these failed, so run them again by name: {' '.join(failed)}")


main()
