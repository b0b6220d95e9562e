"""Makes one stream of samples from a board's and a shunt's. Pure: the caller brings the clock."""

import math
from dataclasses import replace

import msgspec

from bms_service.estimate import Finding
from drivers.sample import Sample
from drivers.sampling.pace import SLOWEST_PACE_S, Pace

_SOON_S = 2.0  # a board's readings wait for the next of a shunt that is this quick
_SHORTEST_SILENCE_S = 5.0
_SILENCE_AT_START_S = 10.0
_PACES_TO_SILENCE = 3.0
_SAME_CURRENT_SHARE = 0.1
_SAME_CURRENT_C = 0.02
_LONGEST_WITHHELD_S = 10.0  # the limits need the cells, under whatever load

_SHUNT_SILENT = Finding(
    kind="shunt_silent",
    cell=None,
    severity="warning",
    detail="The shunt is silent, so the board's own current is used. Check the shunt's power and link.",
)
_SOURCE_SILENT = Finding(
    kind="source_silent",
    cell=None,
    severity="warning",
    detail="The board is silent, so only the shunt is heard, and no cell is watched. Check the board's link.",
)


class BoardWord(msgspec.Struct, frozen=True):
    """What still binds once a board is silent, and so is saved."""

    has_cells: bool
    charge_allowed_a: float | None
    discharge_allowed_a: float | None


class _Sender:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self.latest: Sample | None = None
        self.arrived_s = -math.inf
        self.pace = Pace()

    def note(self, sample: Sample, now_s: float) -> None:
        if self.latest is not None:
            interval_s = now_s - self.arrived_s
            if sample.time_s is not None and self.latest.time_s is not None:
                own_s = (sample.time_s - self.latest.time_s) / self._speed
                interval_s = own_s if 0 < own_s <= SLOWEST_PACE_S else interval_s
            self.pace.note(interval_s)
        self.latest, self.arrived_s = sample, now_s

    @property
    def pace_s(self) -> float:
        return min(self.pace.usual_s, SLOWEST_PACE_S)

    def is_silent_after(self, age_s: float, shortest_s: float) -> bool:
        return age_s > max(shortest_s, _PACES_TO_SILENCE * self.pace_s)


class ShuntJoin:
    """Each of the shunt's samples is a step, so all its charge is counted. The board's ride on them.

    Where the shunt is slow or silent, the board's samples are steps too.
    """

    def __init__(
        self, series: int, capacity_ah: float, speed: float = 1.0, saved: BoardWord | None = None
    ) -> None:
        self.findings: list[Finding] = []
        self._no_cells = [None] * series
        self._same_current_a = _SAME_CURRENT_C * capacity_ah
        self._speed = speed
        self._board, self._shunt = _Sender(speed), _Sender(speed)
        self._started_s = math.inf
        self._is_waiting = False
        self._cells_passed_s = -math.inf
        self._shunt_heard_at_s: float | None = None  # by the board's own clock
        self._saved_board: Sample | None = None
        if saved:
            self._saved_board = Sample(
                current_a=0.0,
                cell_voltages_v=self._no_cells if saved.has_cells else None,
                charge_allowed_a=saved.charge_allowed_a,
                discharge_allowed_a=saved.discharge_allowed_a,
            )

    @property
    def board_word(self) -> BoardWord | None:
        if (board := self._board.latest or self._saved_board) is None:
            return None
        return BoardWord(board.cell_voltages_v is not None, board.charge_allowed_a, board.discharge_allowed_a)

    @property
    def slowest_pace_s(self) -> float:
        """The pace that is left if the quicker of the two falls silent."""
        return max(self._board.pace_s, self._shunt.pace_s)

    @property
    def gives_current(self) -> bool:
        return self._shunt.latest is not None and _SHUNT_SILENT not in self.findings

    def from_board(self, board: Sample, now_s: float) -> Sample | None:
        self._started_s = min(self._started_s, now_s)
        self._board.note(board, now_s)
        self._is_waiting, self.findings = False, []
        if (shunt := self._shunt.latest) is None:
            if now_s - self._started_s > _SILENCE_AT_START_S:
                self.findings = [_SHUNT_SILENT]
            return replace(board, time_s=None)  # the shunt's clock will lead
        age_s = self._shunt_age_s(board, now_s)
        time_s = None if shunt.time_s is None else shunt.time_s + age_s * self._speed
        if self._shunt.is_silent_after(age_s, _SHORTEST_SILENCE_S):
            self.findings = [_SHUNT_SILENT]
            return replace(board, time_s=time_s)
        if max(age_s, self._shunt.pace_s) <= _SOON_S:
            self._is_waiting = True
            return None
        return replace(self._joined(shunt, board, shunt.current_a, now_s), time_s=time_s)

    def from_shunt(self, shunt: Sample, now_s: float) -> Sample:
        self._started_s = min(self._started_s, now_s)
        before_a = (self._shunt.latest or shunt).current_a
        self._shunt.note(shunt, now_s)
        self._shunt_heard_at_s = None
        age_s = now_s - max(self._board.arrived_s, self._started_s)
        is_silent = self._board.is_silent_after(age_s, _SILENCE_AT_START_S)
        self.findings = [_SOURCE_SILENT] if is_silent else []
        if (board := self._board.latest or self._saved_board) is None:
            return shunt if is_silent else replace(shunt, cell_voltages_v=self._no_cells)
        if not self._is_waiting:
            board = self._without_voltages(board)
        if is_silent:  # what it allowed still binds
            board = replace(board, temperatures_c=(), board_soc_pct=None)
        self._is_waiting = False
        return self._joined(shunt, board, before_a, now_s)

    def _shunt_age_s(self, board: Sample, now_s: float) -> float:
        """By the board's clock where it has one, so that two logs may be played faster than real time."""
        age_s = now_s - self._shunt.arrived_s
        if board.time_s is None:
            return age_s
        if self._shunt_heard_at_s is None or self._shunt_heard_at_s > board.time_s:
            self._shunt_heard_at_s = board.time_s - age_s * self._speed
        return (board.time_s - self._shunt_heard_at_s) / self._speed

    def _joined(self, shunt: Sample, board: Sample, before_a: float, now_s: float) -> Sample:
        if board.voltage_v is not None or (board.cell_voltages_v is not None and any(board.cell_voltages_v)):
            is_steady = self._is_alike(before_a, shunt.current_a) and self._shunt.pace_s <= _SOON_S
            fits = is_steady or self._is_alike(board.current_a, shunt.current_a)
            if fits or now_s - self._cells_passed_s >= _LONGEST_WITHHELD_S:
                self._cells_passed_s = now_s
            else:  # they were measured under another current
                board = self._without_voltages(board)
        # With no cells the pack's voltage is all there is, and the shunt's goes with its current.
        first, second = (shunt, board) if board.cell_voltages_v is None else (board, shunt)
        return Sample(
            time_s=shunt.time_s,
            current_a=shunt.current_a,
            cell_voltages_v=board.cell_voltages_v,
            voltage_v=first.voltage_v or second.voltage_v,
            temperatures_c=board.temperatures_c if len(board.temperatures_c) else shunt.temperatures_c,
            board_soc_pct=shunt.board_soc_pct if board.board_soc_pct is None else board.board_soc_pct,
            charge_allowed_a=_least(board.charge_allowed_a, shunt.charge_allowed_a),
            discharge_allowed_a=_least(board.discharge_allowed_a, shunt.discharge_allowed_a),
            board_alarms=(*board.board_alarms, *shunt.board_alarms),
        )

    def _without_voltages(self, board: Sample) -> Sample:
        cells_v = None if board.cell_voltages_v is None else self._no_cells
        return replace(board, cell_voltages_v=cells_v, voltage_v=None)

    def _is_alike(self, one_a: float, other_a: float) -> bool:
        return math.isclose(one_a, other_a, rel_tol=_SAME_CURRENT_SHARE, abs_tol=self._same_current_a)


def _least(*allowed_a: float | None) -> float | None:
    return min((each_a for each_a in allowed_a if each_a is not None), default=None)
