"""Do two outputs of `bms replay` agree? python -m benchmarks.arm.replay_agreement FIRST.csv SECOND.csv"""

import csv
import math
import sys
from decimal import Decimal
from pathlib import Path

RELATIVE_TOLERANCE = 1e-6
"""As a share of the column's largest value, since a value near zero has no relative accuracy."""


def read_columns(path: Path) -> dict[str, list[str]]:
    with path.open(newline="") as file:
        return {name: values for name, *values in zip(*csv.reader(file), strict=True)}


def _number(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        return math.nan


def largest_difference(first: list[str], second: list[str]) -> float:
    """Infinite if a label or an empty field differs."""
    gaps = [abs(_number(a) - _number(b)) for a, b in zip(first, second, strict=True) if a != b]
    return max(gaps, default=0.0) if all(map(math.isfinite, gaps)) else math.inf


def tolerance(column: list[str]) -> float:
    """Most outputs are rounded, so the smallest difference can turn their last decimal by one."""
    numbers = [Decimal(field) for field in column if math.isfinite(_number(field))]
    exponent = min((int(number.as_tuple().exponent) for number in numbers), default=0)
    one_decimal_step = 1.001 * 10.0**exponent if exponent < 0 else 0.0
    return max(one_decimal_step, RELATIVE_TOLERANCE * float(max(map(abs, numbers), default=0)))


def compare(first_path: Path, second_path: Path) -> bool:
    first, second = read_columns(first_path), read_columns(second_path)
    row_counts = {len(values) for values in (*first.values(), *second.values())}
    if list(first) != list(second) or len(row_counts) != 1 or row_counts == {0}:
        print("The replays are empty, or differ in their columns or their number of rows.")
        return False
    gaps = {name: gap for name in first if (gap := largest_difference(first[name], second[name]))}
    print(f"\n{row_counts.pop()} rows; {len(first) - len(gaps)} of {len(first)} columns are identical.")
    agree = True
    for name, gap in gaps.items():
        allowed = tolerance(first[name] + second[name])
        print(f"  {name:28} differs by {gap:.1e}, allowed {allowed:.1e}")
        agree &= gap <= allowed
    print("The replays agree." if agree else "The replays DIFFER.")
    return agree


if __name__ == "__main__":
    sys.exit(0 if compare(*map(Path, sys.argv[1:])) else 1)
