"""Stands in front of the filter, and withholds the readings that no charge explains."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.saved_belief import finite
from bms_service.bookkeeping.screening import Screened
from bms_service.cells.curves import Flags, Floats
from bms_service.filters.compiled import Direct
from bms_service.safety import wording
from bms_service.safety.current_check import CurrentCheck
from bms_service.safety.first_look import count_charge, first_look
from bms_service.safety.peer_check import PeerCheck, middle
from bms_service.safety.physics import Physics
from bms_service.safety.probe_check import ProbeCheck
from bms_service.safety.stand_ins import StandIns
from bms_service.safety.string_check import Hold, StringCheck
from bms_service.safety.stuck_check import StuckCheck

_FIRST_LOOK = Direct(first_look)
_ALL = slice(None)
_LONG_GAP_S = 600.0
_RAISE_AFTER_S = 10.0
_CLEAR_LEAD_AFTER_S = 300.0  # a bad contact comes and goes
_WIDEN_EVERY_S = 60.0
_DOUBT_ON_GIVING_IN = 0.5


@dataclass(slots=True)
class Trusted:
    """What the filter may have. A voltage that is withheld is NaN."""

    current_a: float
    voltages_v: Floats
    doubted: Flags | None
    """The cells whose readings are missing or not believed; None for none."""
    is_blind: bool = False
    """No cell's voltage is being measured."""

    def doubt(self, cells: list[int] | slice) -> None:
        self.voltages_v = self.voltages_v.copy()
        self.doubted = np.zeros(len(self.voltages_v), bool) if self.doubted is None else self.doubted.copy()
        self.voltages_v[cells], self.doubted[cells] = math.nan, True


class Guard:
    def __init__(self, memory: Memory, rated_a: float) -> None:
        self._memory, self._series = memory, memory.settings.series
        self._capacity_ah = memory.model.capacity_ah
        self._gasses, self._may_gas = memory.model.file.gassing is not None, False
        self._physics = physics = Physics(memory.model)
        self._stuck = StuckCheck(physics, self._series)
        self._peers = PeerCheck(physics, self._series, self._soc, self._give_in)
        self._string = StringCheck(physics, self._soc, self._give_in)
        self._current = CurrentCheck(physics, rated_a / self._capacity_ah, self._soc)
        self._probes = ProbeCheck()
        self._stand_ins = StandIns(self._series)
        self._watched_s = self._uncounted_s = 0.0
        self._set_c = math.nan

    def _soc(self) -> float:
        return float(self._memory.belief.cells["soc"].mean())

    def _give_in(self, cells: int | slice = _ALL) -> None:
        """The voltage is believed after all, so the count may be what is wrong."""
        doubts = self._memory.belief.cells["doubt"]
        doubts[cells] = np.maximum(doubts[cells], _DOUBT_ON_GIVING_IN)

    def warm_up(self) -> None:
        """The kernels that a first sample does not call."""
        self._add(0.0, 0.0)
        self._string.warm_up()

    def pass_unseen(self, unseen_s: float) -> None:
        self._probes.pass_unread(unseen_s)
        if unseen_s > _LONG_GAP_S:
            self._string.hold = None
            self._peers.strays.clear()
        for check in (self._peers, self._string, self._current):
            check.forget()

    def count(self, step_s: float, current_a: float) -> float:
        """For a sample whose voltages are not looked at. Returns the current to count."""
        rate_c = current_a / self._capacity_ah
        if self._current.doubted_s:
            rate_c = self._current.stand_in_c
            current_a = rate_c * self._capacity_ah
        self._add(step_s, rate_c)
        self._probes.pass_unread(step_s)
        return current_a

    def _add(self, step_s: float, rate_c: float) -> None:
        count_charge(self._peers.states, self._string.states, step_s, rate_c)
        self._watched_s += step_s

    def review(self, sample: Screened, step_s: float) -> Trusted:
        if (temperature_c := sample.temperature_c) is None:
            self._probes.pass_unread(step_s)
        elif self._probes.believes(temperature_c, step_s):
            self._memory.temperature_c = temperature_c
        rate_c, voltages_v = sample.current_a / self._capacity_ah, sample.possible_v
        is_complete = sample.is_fresh and sample.unusable is None
        mean_v = sample.total_v / self._series if is_complete else middle(voltages_v)
        if not self._current.believes(rate_c, mean_v, step_s):
            return self._without_current(sample, step_s)
        physics, stuck, peers, string = self._physics, self._stuck, self._peers, self._string
        if self._memory.temperature_c != self._set_c:
            self._set_c = self._memory.temperature_c
            physics.set_temperature(self._set_c)
        stuck.prepare(voltages_v, sample.is_average)
        self._watched_s += step_s
        # A charger holds the voltage still, on float for weeks, while the current rises, falls or makes gas.
        if self._gasses and not math.isnan(mean_v):
            self._may_gas = mean_v > physics.top_v
        is_held = self._may_gas and rate_c > 0
        is_believed, least_change_v, has_old, spread_v, level_v = _FIRST_LOOK.call(
            voltages_v,
            stuck.rows,
            stuck.due,
            peers.expected_v,
            peers.states,
            string.states,
            step_s,
            rate_c,
            0.0 if is_held else rate_c,
            mean_v,
            physics.v_per_c,
            not (peers.strays or peers.is_any_missing),
            string.hold is None,
        )
        if least_change_v < stuck.telling_change_v:
            stuck.note_change(least_change_v)
        trusted = Trusted(sample.current_a, voltages_v, sample.unusable)
        if is_believed:
            return trusted

        trusted.is_blind = sample.unusable is not None and bool(sample.unusable.all())
        if has_old:
            self._withhold_old(trusted, sample)
        if math.isnan(level_v):
            level_v = peers.level_v(trusted.voltages_v, spread_v, step_s, stuck.resolution_v)
        if peers.strays:
            self._withhold_strays(trusted)
        if not string.believes(level_v, stuck.resolution_v):
            self._withhold_all(trusted, level_v)
        if "missing_voltage" in sample.faults:
            doubts = self._memory.belief.cells["doubt"]
            trusted.voltages_v = self._stand_ins.fill(
                trusted.voltages_v, sample, doubts, self._watched_s, step_s
            )
        return trusted

    def _without_current(self, sample: Screened, step_s: float) -> Trusted:
        memory, rate_c = self._memory, self._current.stand_in_c
        self._add(step_s, rate_c)
        if not self._current.is_glitch:
            detail = wording.current_without_sag(sample.current_a, self._capacity_ah)
            memory.findings.report("unexplained_voltage", None, "warning", detail, about="current")
            self._peers.forget()
            self._string.forget()
            self._uncounted_s += step_s
            if self._uncounted_s >= _WIDEN_EVERY_S:
                memory.widen(memory.belief, self._uncounted_s)
                self._uncounted_s = 0.0
        trusted = Trusted(rate_c * self._capacity_ah, sample.possible_v, None)
        trusted.doubt(_ALL)
        return trusted

    def _withhold_old(self, trusted: Trusted, sample: Screened) -> None:
        trusted.voltages_v = self._stuck.without_old(trusted.voltages_v)
        if not (stuck := self._stuck.stuck_cells()):
            return
        trusted.doubt(stuck)
        trusted.is_blind = trusted.doubted is not None and bool(trusted.doubted.all())
        findings = self._memory.findings
        if trusted.is_blind or len(stuck) > wording.MOST_CELLS_NAMED:
            findings.report("stuck_reading", None, "warning", wording.all_stuck(trusted.is_blind))
        else:
            for cell in stuck:
                detail = wording.one_stuck(cell + 1, sample.measured_v[cell])
                findings.report("stuck_reading", cell + 1, "warning", detail)

    def _withhold_strays(self, trusted: Trusted) -> None:
        strays, findings = self._peers.strays, self._memory.findings
        trusted.doubt(list(strays))
        for cell, stray in sorted(strays.items())[: 2 * wording.MOST_CELLS_NAMED]:
            if stray.partner not in strays:
                detail = wording.lone_jump(cell + 1, stray.jump_v)
                findings.report(
                    "unexplained_voltage", cell + 1, "warning", detail, raise_after_s=_RAISE_AFTER_S
                )
            elif stray.partner == cell + 1:
                findings.report(
                    "sense_lead",
                    cell + 1,
                    "warning",
                    wording.loose_lead(cell + 1, stray.jump_v),
                    raise_after_s=_RAISE_AFTER_S,
                    clear_after_s=_CLEAR_LEAD_AFTER_S,
                )

    def _withhold_all(self, trusted: Trusted, level_v: float) -> None:
        trusted.doubt(_ALL)
        if (hold := self._string.hold) and hold.samples > 1 and not math.isnan(level_v):
            before_v, now_v = self._series * hold.before_v, self._series * level_v
            detail = wording.string_jump(before_v, now_v, self._string.is_behind_switch(level_v))
            self._memory.findings.report(
                "unexplained_voltage", None, "warning", detail, raise_after_s=_RAISE_AFTER_S
            )

    def snapshot(self) -> dict[str, Any]:
        """A restart must not make a charger's voltage the battery's, nor a frozen reading a live one."""
        return {"hold": self._string.hold and asdict(self._string.hold), "stuck": self._stuck.snapshot()}

    def restore(self, saved: dict[str, Any], away_s: float) -> None:
        if (hold := saved["hold"]) is not None:
            self._string.hold = Hold(*(float(finite(hold[name], ())) for name in Hold.__dataclass_fields__))
        if "stuck" in saved:
            self._stuck.restore(saved["stuck"])
        self.pass_unseen(away_s)
