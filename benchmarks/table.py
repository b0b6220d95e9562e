"""One line of the benchmark table."""

from collections.abc import Iterable
from typing import NamedTuple

_VERDICTS = {True: "yes", False: "**no**", None: ""}


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool | None
    """None where there is no target."""


def markdown(rows: Iterable[Row]) -> str:
    lines = [f"| {row.what} | {row.measured} | {row.target} | {_VERDICTS[row.met]} |" for row in rows]
    return "\n".join(["| What | Measured | Target | Met |", "|---|---|---|---|", *lines])


def rows_in(text: str) -> list[Row]:
    """Those of the one table that `markdown` wrote into it."""
    met = {verdict: is_met for is_met, verdict in _VERDICTS.items()}
    lines = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| ")]
    return [Row(what, measured, target, met[verdict]) for what, measured, target, verdict in lines[1:]]
