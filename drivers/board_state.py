"""A board's own word: its switches, its limits and its alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from drivers.sample import Sample

Statement = Literal[
    "charge_allowed_a", "discharge_allowed_a", "charge_switch", "discharge_switch", "board_alarms"
]
Stated = float | Sequence[str] | None
"""Amperes; 0 for an open switch and else closed; the phrases of alarms; or None to withdraw it."""


def allowed_a(switch_on: bool | None, limit_a: float | None = None) -> float | None:
    """What a sample carries for one direction. None stands for a switch or a limit that is not stated."""
    if switch_on is not None and not switch_on:
        return 0.0
    return None if limit_a is None else abs(limit_a)


def flagged(bits: int, names: Mapping[int, str]) -> list[str]:
    """The names of the bits that are set, each once."""
    return list(dict.fromkeys(name for bit, name in names.items() if bits >> bit & 1)) if bits else []


class BoardState:
    """For statements that arrive apart from the readings. Each stands until its place states another.

    None expires, since many senders state only changes, and an old limit is safer than none.
    """

    def __init__(self) -> None:
        self._allowed_a: dict[str, dict[tuple[Statement, int], float]] = {"charge": {}, "discharge": {}}
        self._alarms: dict[int, Sequence[str]] = {}

    def note(self, statement: Statement, place: int, value: Stated) -> None:
        if statement == "board_alarms":
            self._alarms[place] = value if isinstance(value, Sequence) else ()
            return
        direction, _, kind = statement.partition("_")
        bounds_a = self._allowed_a[direction]
        if isinstance(value, int | float) and not (kind == "switch" and value):
            bounds_a[statement, place] = abs(float(value))
        else:
            bounds_a.pop((statement, place), None)

    def added_to(self, sample: Sample) -> Sample:
        if not (self._alarms or any(self._allowed_a.values())):
            return sample
        return replace(
            sample,
            charge_allowed_a=min(self._allowed_a["charge"].values(), default=None),
            discharge_allowed_a=min(self._allowed_a["discharge"].values(), default=None),
            board_alarms=tuple(dict.fromkeys(alarm for each in self._alarms.values() for alarm in each)),
        )
