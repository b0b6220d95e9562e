"""Makes samples of a microcontroller's lines. Pure: the caller brings the clock."""

import math
from dataclasses import replace

from drivers.board_state import BoardState
from drivers.codecs.line_fields import Line
from drivers.sample import Sample
from drivers.sampling.joiner import Joiner

_ALONE_S = 0.9  # a line this long after the one before is a sample by itself
_BATCH_S = 0.5  # lines that are read in one go arrived over at most this long


class LineSampler:
    """Passes on a whole line at once. Lines that come faster, or hold only some values, are joined.

    It runs on the device's clock where lines carry one, and on `now_s` times `speed` otherwise.
    """

    def __init__(self, series: int, max_age_s: float | None, speed: float = 1.0) -> None:
        self._series = series
        self._max_age_s = max_age_s
        self._speed = speed
        self._joiner = Joiner(series, max_age_s=max_age_s)
        self._board = BoardState()
        self._offset_s = 0.0
        self._arrival_s = -math.inf
        self._current_s = -math.inf
        self._is_timed = False

    @property
    def due_s(self) -> float | None:
        """When to call `add` again, even with no lines."""
        due_s = self._joiner.due_s
        return None if due_s is None else (due_s - self._offset_s) / self._speed

    @property
    def silence_s(self) -> float:
        """How long a pause between lines may be."""
        return self._joiner.max_age_s

    def add(self, now_s: float, lines: list[Line]) -> list[Sample]:
        samples = []
        for place, line in enumerate(lines, 1):
            early_s = min(now_s - self._arrival_s, _BATCH_S) * (1 - place / len(lines))
            samples += self._add_line((now_s - early_s) * self._speed, line)
        if lines:
            self._arrival_s = now_s
        elif (due_s := self.due_s) is not None and now_s >= due_s:
            samples += self._take(math.inf)
        return samples

    def _add_line(self, arrival_s: float, line: Line) -> list[Sample]:
        if line.time_s is not None:
            self._offset_s = line.time_s - arrival_s
        at_s = arrival_s + self._offset_s if line.time_s is None else line.time_s
        if line.current_a is None:
            samples = self._take(at_s)
            self._note_values(at_s, line)
            return samples
        since_s = at_s - self._current_s
        is_whole = len(line.cells_v) == self._series or (line.voltage_v is not None and not line.cells_v)
        is_alone = is_whole and not 0 <= since_s < _ALONE_S
        samples = self._take(math.inf if is_alone or since_s < 0 else at_s)
        if since_s < 0:  # the device restarted, or its clock wrapped
            self._joiner = Joiner(self._series, max_age_s=self._max_age_s)
        self._current_s, self._is_timed = at_s, line.time_s is not None
        self._joiner.current(at_s, line.current_a)
        self._note_values(at_s, line)
        return samples + self._take(math.inf) if is_alone else samples

    def _note_values(self, at_s: float, line: Line) -> None:
        for number, cell_v in line.cells_v.items():
            self._joiner.cell(at_s, number - 1, cell_v)
        for number, temperature_c in line.temperatures_c.items():
            self._joiner.temperature(at_s, number, temperature_c)
        for statement, value in line.statements.items():
            self._board.note(statement, 0, value)
        if line.voltage_v is not None:
            self._joiner.voltage(at_s, line.voltage_v)
        if line.board_soc_pct is not None:
            self._joiner.board_soc(at_s, line.board_soc_pct)

    def _take(self, by_s: float) -> list[Sample]:
        due_s = self._joiner.due_s
        if due_s is None or due_s > by_s or not (sample := self._joiner.take(due_s)):
            return []
        return [replace(self._board.added_to(sample), time_s=self._current_s if self._is_timed else None)]
