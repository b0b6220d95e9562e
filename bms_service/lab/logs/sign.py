"""Works out the current's sign from the voltage, which rises when the battery is charged."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.errors import InputError
from bms_service.lab.logs.options import Sign
from bms_service.lab.logs.questions import AmbiguityError

_REAL_SHARE_OF_PEAK, _RESTING_SHARE_OF_PEAK = 0.2, 0.02
_LONGEST_STEP_S = 1800
_VOTES_TO_REVERSE = 6  # a clean step in current gives three
_VOTES_TO_STOP = 300
_BLOCKS_BEFORE_HASTE, _VOTES_TO_STOP_IN_HASTE = 20, 30  # a long, calm log is not read twice
_DRIFT_TO_REVERSE = 0.08
_DRIFT_TO_NOTICE = 0.04  # a cell that rests after a deep discharge recovers by nearly this much
_PULL_SDS, _LEAST_PULL = 3.0, 0.02
_SETTLE = "pass --sign charge-positive or --sign discharge-positive"


class Trace(NamedTuple):
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    directions: Floats
    board_soc: Floats | None = None


class SignRule(NamedTuple):
    note: str
    factor: float = 1.0
    follows_states: bool = False

    def apply(self, current_a: Floats, directions: Floats) -> Floats:
        signed_a = np.where(directions < 0, -current_a, current_a) if self.follows_states else current_a
        return self.factor * signed_a + 0.0  # turns -0.0 into 0.0


@dataclass
class _Response:
    """The evidence for and against positive current charging."""

    peak_a: float = 0.0
    steps_for: int = 0
    steps_against: int = 0
    drift_for: float = 0.0
    drift_against: float = 0.0
    """Under steady current, the voltage's travel as a share of itself."""
    pull_a: float = 0.0
    pull_var: float = 0.0
    """The sum of each row's current times its rise in voltage, as a share of that. Charging makes it grow."""

    def add(self, time_s: Floats, current_a: Floats, voltage_v: Floats) -> None:
        peak_a = float(np.sort(np.abs(current_a))[-min(3, len(current_a) // 4 + 1)])  # past a glitch or two
        is_start = peak_a * _REAL_SHARE_OF_PEAK > self.peak_a  # all before this was a sensor's noise
        if is_start:
            self.steps_for = self.steps_against = 0
            self.drift_for = self.drift_against = self.pull_a = self.pull_var = 0.0
        self.peak_a = max(self.peak_a, peak_a)
        for span in (1, 2):  # some boards report the voltage a row late
            steps = (values[span:] - values[:-span] for values in (time_s, current_a, voltage_v))
            self._add_steps(current_a[span:], *steps)
        pulls_a = (current_a[1:] * np.diff(voltage_v) / voltage_v.mean())[np.diff(time_s) < _LONGEST_STEP_S]
        self.pull_a, self.pull_var = self.pull_a + pulls_a.sum(), self.pull_var + pulls_a @ pulls_a
        stretches = np.array_split(np.arange(len(time_s)), min(max(len(time_s) // 8, 1), 16))
        # A log may start with the cell at rest, recovering from a load, beside a sensor's offset.
        for rows in stretches[len(stretches) // 4 * is_start :]:
            self._add_drift(current_a[rows], voltage_v[rows])

    def _add_steps(self, after_a: Floats, step_s: Floats, step_a: Floats, step_v: Floats) -> None:
        is_real = np.abs(step_a) > _REAL_SHARE_OF_PEAK * self.peak_a
        noise_v = np.median(np.abs(step_v[~is_real])) if (~is_real).any() else 0.0
        votes = is_real & (np.abs(step_v) > max(4 * noise_v, 5e-4)) & (np.abs(step_s) < _LONGEST_STEP_S)
        fades = (step_a * after_a < 0) & (np.abs(after_a) > _RESTING_SHARE_OF_PEAK * self.peak_a)
        votes &= ~(fades & (step_v > 0))  # as a charger's current does
        self.steps_for += int((step_a * step_v > 0)[votes].sum())
        self.steps_against += int((step_a * step_v < 0)[votes].sum())

    def _add_drift(self, current_a: Floats, voltage_v: Floats) -> None:
        level_a = np.median(current_a)
        is_steady = np.ptp(current_a) < _REAL_SHARE_OF_PEAK * abs(level_a)
        if is_steady and abs(level_a) > _REAL_SHARE_OF_PEAK * self.peak_a:
            travel = float(np.sign(level_a) * (voltage_v[-1] - voltage_v[0]) / voltage_v.mean())
            self.drift_for += max(travel, 0.0)
            self.drift_against += max(-travel, 0.0)

    @property
    def votes(self) -> int:
        return self.steps_for + self.steps_against

    def verdict(self) -> tuple[int, bool]:
        """1 if positive charges, -1 if it discharges, 0 if nothing shows; and whether that is sure."""
        lead, drift = self.steps_for - self.steps_against, self.drift_for - self.drift_against
        drift_side = int(np.sign(drift)) if abs(drift) > _DRIFT_TO_NOTICE else 0
        if lead and abs(lead) >= 0.6 * self.votes:
            side = int(np.sign(lead))
            if self.votes >= _VOTES_TO_REVERSE or drift_side != -side:
                return side, self.votes >= _VOTES_TO_REVERSE or drift_side == side
        elif abs(lead) > 4 * math.sqrt(self.votes):
            return int(np.sign(lead)), False
        return drift_side, abs(drift) > _DRIFT_TO_REVERSE and not self.votes

    @property
    def side_by_pull(self) -> int:
        """For days of smooth use, with neither steps nor steady currents."""
        is_clear = abs(self.pull_a) > max(_PULL_SDS * math.sqrt(self.pull_var), _LEAST_PULL * self.peak_a)
        return int(np.sign(self.pull_a)) * bool(is_clear)

    def goes_both_ways(self) -> bool:
        """As the voltage does beside a current that has lost its sign."""
        fewer, slower = min(self.steps_for, self.steps_against), min(self.drift_for, self.drift_against)
        return fewer >= max(6, 0.1 * self.votes) or slower > _DRIFT_TO_REVERSE


class _Survey:
    def __init__(self, traces: Iterable[Trace]) -> None:
        self.as_written, self.by_states = _Response(), _Response()
        self.low_a = self.high_a = self.charging_a = self.discharging_a = 0.0
        self.soc_for = self.soc_against = 0
        for count, trace in enumerate(traces):
            self._add(trace)
            enough = _VOTES_TO_STOP if count < _BLOCKS_BEFORE_HASTE else _VOTES_TO_STOP_IN_HASTE
            if self.has_both_signs and self.as_written.votes > enough and self.as_written.verdict()[1]:
                break

    def _add(self, trace: Trace) -> None:
        known = np.isfinite(trace.time_s) & np.isfinite(trace.current_a) & (trace.voltage_v > 0)
        if not known.any():
            return
        time_s, current_a, voltage_v, directions = (values[known] for values in trace[:4])
        is_alike = self.by_states == self.as_written and not (directions < 0).any()
        self.as_written.add(time_s, current_a, voltage_v)
        if is_alike:
            self.by_states = replace(self.as_written)
        else:
            self.by_states.add(time_s, np.where(directions < 0, -current_a, current_a), voltage_v)
        self.low_a, self.high_a = min(self.low_a, current_a.min()), max(self.high_a, current_a.max())
        self.charging_a += current_a[directions > 0].sum()
        self.discharging_a += current_a[directions < 0].sum()
        if trace.board_soc is not None:
            is_real = np.abs(current_a[1:]) > _REAL_SHARE_OF_PEAK * self.as_written.peak_a
            votes = (np.diff(trace.board_soc[known]) * current_a[1:])[is_real]
            self.soc_for += int((votes > 0).sum())
            self.soc_against += int((votes < 0).sum())

    @property
    def side_by_board(self) -> int:
        """The board counts its own SOC from this current, and knows its own sign."""
        lead = self.soc_for - self.soc_against
        return int(np.sign(lead)) if abs(lead) >= 0.6 * (self.soc_for + self.soc_against) else 0

    @property
    def has_both_signs(self) -> bool:
        return min(-self.low_a, self.high_a) > 0.02 * max(-self.low_a, self.high_a)

    @property
    def is_unsigned_beside_states(self) -> bool:
        """Positive on charge and on discharge alike. A sensor's offset at rest may still be negative."""
        return self.discharging_a > 0 and (self.charging_a > 0 or not self.has_both_signs)


def _shown(side: int, witness: str) -> SignRule:
    if side > 0:
        return SignRule(f"positive current charges, as {witness}")
    return SignRule(f"positive current discharges, as {witness}, so it is reversed", -1.0)


def find_sign(traces: Iterable[Trace], given: Sign | None, is_defined: bool) -> SignRule:
    """`is_defined` says that the format itself makes positive current charge."""
    survey = _Survey(traces)
    if survey.is_unsigned_beside_states:
        side, _ = survey.by_states.verdict()
        if side < 0 and not given:
            raise InputError(f"the voltage rises where the log says that it discharges; {_SETTLE}")
        if side >= 0:
            checked = "; the voltage agrees" * (side > 0)
            return SignRule(
                f"the current has none, so it follows the log's state{checked}", follows_states=True
            )
    side, is_sure = survey.as_written.verdict()
    if not is_sure and survey.has_both_signs and survey.as_written.side_by_pull:
        side, is_sure = survey.as_written.side_by_pull, True
    if given:
        factor = 1 if given == "charge-positive" else -1
        return SignRule(
            f"{given}, as given" + "; BUT THE VOLTAGE SAYS THE OPPOSITE" * (side == -factor), factor
        )
    if not survey.has_both_signs and survey.as_written.goes_both_ways():
        raise InputError(
            "the current keeps one sign while the voltage both rises and falls with it; export a signed "
            f"current or a state column (charge, discharge), or if the sign is right, {_SETTLE}"
        )
    said = int(np.sign(survey.charging_a - survey.discharging_a))
    if said * side < 0 and is_sure:
        raise AmbiguityError(
            f"the voltage and the log's states disagree on the current's sign; {_SETTLE}",
            sign="charge-positive" if side > 0 else "discharge-positive",
        )
    if said < 0 or (side < 0 and is_sure):
        return _shown(-1, "the voltage shows" if side < 0 else "the log's states show")
    if side > 0 or said > 0:
        return _shown(1, "the voltage shows" if side > 0 else "the states show")
    if not is_defined and survey.side_by_board:
        return _shown(survey.side_by_board, "the board's SOC shows")
    if side < 0 and not is_defined:
        raise AmbiguityError(
            f"the voltage hints that positive current discharges, but too faintly; {_SETTLE}",
            sign="discharge-positive",
        )
    doubt = "hints at the opposite" if side < 0 else "cannot confirm it"
    return SignRule(f"positive current is taken to charge; the voltage {doubt}, and --sign sets it")
