"""Holds a board's current against the other things that it says. Pure: the caller brings the clock."""

from drivers.codecs.readout import Direction

_CLEAR_CURRENT_A = 1.0
_SIGN_VOTES = 5

_SPAN_SHARE = 0.005
_SPANS_TO_AGREE = 3
_LEAST_C_RATE = 0.01  # below it, a dead band or the board's own draw explains any ratio
_LONGEST_GAP_S = 120.0
_TENFOLD = (5.0, 20.0)


class SignDoubt:
    """Compares the current's sign with the direction that the board states."""

    def __init__(self) -> None:
        self._agreement = 0

    def is_raised_by(self, current_a: float, direction: Direction | None) -> bool:
        """True once at most, after which the matter is settled either way."""
        is_clear = abs(current_a) >= _CLEAR_CURRENT_A and direction in ("charging", "discharging")
        if not is_clear or abs(self._agreement) >= _SIGN_VOTES:
            return False
        self._agreement += 1 if (current_a > 0) == (direction == "charging") else -1
        return self._agreement == -_SIGN_VOTES


class ScaleDoubt:
    """Compares the charge that the current carries with the charge that the board counts.

    A span runs from one clear move of the board's count to the next, so a coarse count does no harm.
    """

    def __init__(self) -> None:
        self._start: tuple[float, float] | None = None
        """The span's time and the board's count."""
        self._last_s = 0.0
        self._carried_ah = 0.0
        self._verdicts: list[float] = []

    def factor(self, time_s: float, current_a: float, board_ah: float, capacity_ah: float) -> float | None:
        """10 or 0.1 when several spans in a row show the current to be that many times the true one."""
        step_s, self._last_s = time_s - self._last_s, time_s
        if self._start is None or step_s > _LONGEST_GAP_S:
            self._start, self._carried_ah = (time_s, board_ah), 0.0
            return None
        self._carried_ah += current_a * step_s / 3600
        span_h, counted_ah = (time_s - self._start[0]) / 3600, abs(board_ah - self._start[1])
        if counted_ah < _SPAN_SHARE * capacity_ah:
            return None
        ratio = abs(self._carried_ah) / counted_ah
        self._start, self._carried_ah = (time_s, board_ah), 0.0
        if counted_ah < _LEAST_C_RATE * capacity_ah * span_h:
            return None
        verdict = next((f for f in (10.0, 0.1) if _TENFOLD[0] < 10 * ratio / f < _TENFOLD[1]), 1.0)
        self._verdicts = [*self._verdicts, verdict][-_SPANS_TO_AGREE:]
        if verdict == 1 or self._verdicts != [verdict] * _SPANS_TO_AGREE:
            return None
        self._verdicts = []
        return verdict
