"""One series string of cells: sample in, estimate out."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from bms_service.bookkeeping.capacity import CapacityReport
from bms_service.bookkeeping.cell_messages import cell_messages, cell_payloads
from bms_service.bookkeeping.energy import EnergyLeft
from bms_service.bookkeeping.findings import Findings
from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.screening import Screen, Temperatures, Voltages
from bms_service.bookkeeping.sign import SignCheck
from bms_service.bookkeeping.snapshots import restore_snapshot, take_snapshot
from bms_service.cells.curves import Flags, Floats
from bms_service.cells.files import load_cell
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.errors import InputError
from bms_service.estimate import PERCENT_DIGITS, CellEstimates, Estimate
from bms_service.filters.base import Filter
from bms_service.filters.string import sum_up
from bms_service.learning.learner import Learner
from bms_service.pack_settings import PackSettings
from bms_service.prediction.forecast import Forecast
from bms_service.prediction.limits import NO_CAPS, Caps
from bms_service.prediction.load.given import Load
from bms_service.prediction.predictor import Predictor
from bms_service.safety.board import report_alarms
from bms_service.safety.bounds import Bounds
from bms_service.safety.guard import Guard


class Pack:
    """Estimates every cell of a series string. Not safe to share between threads.

    `cell` is a built-in name or the path of a cell file; the rest are the pack settings of
    `docs/settings.md`. A wrong one raises `InputError`.
    """

    def __init__(self, cell: str | Path, **settings: Any) -> None:
        self.settings = PackSettings.parse({"cell": str(cell), **settings})
        file = load_cell(cell)
        if file.generic and self.settings.capacity_ah is None:
            raise InputError(f"the generic cell {file.name!r} has no size of its own; set capacity_ah")
        self._model = model = CellModel(file, self.settings.capacity_ah)
        rated_a = max(
            self.settings.max_discharge_a or 0.0, self.settings.max_charge_a or 0.0, model.max_discharge_a
        )
        self._screen = Screen(model, self.settings.series, rated_a)
        self._no_voltages_v = np.full(self.settings.series, math.nan)
        self._memory = Memory(model, self.settings)
        self._bounds = Bounds(self._memory)
        self._guard = Guard(self._memory, rated_a)
        self._capacity = CapacityReport(self._memory)
        self._sign = SignCheck(model.capacity_ah)
        self._energy = EnergyLeft(model, self.settings.series, self.settings.reserve_soc_pct / 100)
        self._predictor = Predictor(model, self.settings)
        self._latest: Estimate | None = None

    @classmethod
    def from_settings(cls, settings: PackSettings) -> Self:
        return cls(**{name: getattr(settings, name) for name in PackSettings.model_fields})

    def step(
        self,
        time_s: float,
        current_a: float,
        cell_voltages_v: Voltages | None = None,
        temperatures_c: Temperatures = (),
        voltage_v: float | None = None,
        interrupted: bool = False,
        *,
        charge_allowed_a: float | None = None,
        discharge_allowed_a: float | None = None,
        board_alarms: Sequence[str] = (),
    ) -> Estimate:
        """Take one sample. The current, positive on charge, flowed since the sample before.

        A cell's voltage may be None. With only `voltage_v`, every cell is taken as the average one.
        `interrupted` says that the source was silent since the sample before, so that the current
        in between is unknown. The last three are the board's word: the most current that it allows, 0 for
        an open switch, and its alarms as short phrases.

        A sample that cannot be used raises `SampleError` and changes nothing.
        """
        memory = self._memory
        current_a, voltages_v = (
            self._screen.current(current_a),
            self._screen.voltages(cell_voltages_v, voltage_v),
        )
        step_s = self._pass_time(time_s, interrupted)
        sample = self._screen.sample(
            time_s, current_a, voltages_v, temperatures_c, voltage_v, cell_voltages_v is None
        )
        temperature_c, total_v = sample.temperature_c, sample.total_v
        if temperature_c is not None:
            memory.temperature_c = temperature_c
        trusted = self._guard.review(sample, step_s)
        is_degraded = trusted.doubted is not None
        memory.step(step_s, trusted.current_a, trusted.voltages_v, math.nan if is_degraded else total_v)
        self._sign.add(current_a, total_v if sample.is_fresh else math.nan)
        if self._sign.contradicted and memory.learner:
            memory.learner.forget_frames()
        report_alarms(memory.findings, board_alarms)
        caps = self._bounds.caps(sample, trusted.current_a, step_s, discharge_allowed_a, charge_allowed_a)

        self._latest = Estimate(
            time=float(time_s),
            status="degraded" if is_degraded or self._sign.contradicted else "ok",
            voltage_v=sample.pack_v or (None if math.isnan(total_v) else round(total_v, 6)),
            current_a=sample.current_a,
            temperature_c=temperature_c,
            average_cell=sample.is_average,
            faults=sample.faults,
            **self._estimated(
                memory.belief,
                self._no_voltages_v if sample.is_average else sample.measured_v,
                trusted.doubted,
                caps,
                trusted.is_blind,
            ),
        )
        return self._latest

    def count(self, time_s: float, current_a: float) -> None:
        """Count a sample's charge, with no correction and no estimate: for a caller that is behind."""
        current_a = self._screen.current(current_a)
        step_s = self._pass_time(time_s, False)
        self._memory.step(step_s, self._guard.count(step_s, current_a), self._no_voltages_v, math.nan)

    def _pass_time(self, time_s: float, interrupted: bool) -> float:
        """The seconds over which the sample's current flowed."""
        step_s, unseen_s = self._memory.pass_time(float(time_s), interrupted)
        if unseen_s:
            self._guard.pass_unseen(unseen_s)
        return step_s

    def _estimated(
        self, belief: Filter, measured_v: Floats, doubted: Flags | None, caps: Caps, is_blind: bool
    ) -> dict[str, Any]:
        """The fields of an estimate that follow from the belief."""
        memory, rated_ah = self._memory, self._model.capacity_ah
        soc, low, high, usable, least, offset_c, predicted_v = sum_up(belief.cells)
        usable, capacity = self._capacity.fields(belief, usable, least, offset_c)
        power = self._predictor.power(belief, memory.models, usable, is_blind, caps)
        totals, health = memory.totals, memory.health
        if not is_blind:
            totals.note_soc(soc, low)
        return {
            "soc_pct": round(100 * soc, PERCENT_DIGITS),
            "soc_low_pct": round(100 * low, PERCENT_DIGITS),
            "soc_high_pct": round(100 * high, PERCENT_DIGITS),
            **capacity,
            "resistance_soh_pct": health.worst_pct,
            # Rounding to a whole number is several times quicker than to decimals.
            "energy_wh": round(1000 * self._energy.at_wh(soc, usable * rated_ah)) / 1000,
            "charged_wh": round(1000 * totals.charged_wh) / 1000,
            "discharged_wh": round(1000 * totals.discharged_wh) / 1000,
            "cycles": round(1000 * totals.cycles) / 1000,
            "since_full_s": totals.since_full_s and float(round(totals.since_full_s)),
            "findings": memory.findings.standing.copy(),
            "cells": CellEstimates(
                belief.copy_of_cells(), rated_ah, measured_v, doubted, health.cells_pct, power
            ),
            "predicted_voltage_v": None if math.isnan(predicted_v) else predicted_v,
            **power.fields(),
        }

    def stale_estimate(self, silent_s: float) -> Estimate | None:
        """The last estimate, widened for a source that has been silent this long. Changes nothing."""
        if self._latest is None:
            return None
        belief = copy.deepcopy(self._memory.belief)
        self._memory.widen(belief, silent_s)
        return dataclasses.replace(
            self._latest,
            status="stale",
            voltage_v=None,
            current_a=None,
            temperature_c=None,
            faults={},
            **self._estimated(belief, self._no_voltages_v, None, NO_CAPS, is_blind=True),
        )

    def forecast(self, load: Load | None = None) -> Forecast:
        """The time left under the load that was learnt, or under the one given."""
        return self.forecast_job(load)()

    def forecast_job(self, load: Load | None = None) -> Callable[[], Forecast]:
        """The same as a job that holds copies, so that it may run on another thread while samples arrive."""
        memory, timeline = self._memory, self._memory.timeline
        return self._predictor.forecast_job(
            memory.belief, memory.models, memory.history, timeline.last_s, timeline.usual_step_s, load
        )

    def cell_messages(self, estimate: Estimate | None = None) -> list[dict[str, Any]]:
        """The payloads of the per-cell topics, for the latest estimate or for a stale one."""
        estimate = estimate or self._latest
        return cell_messages(estimate, self._memory.belief) if estimate else []

    def cell_payloads(self, estimate: Estimate, time_s: float | None) -> list[bytes]:
        """The same as JSON, with this as their time."""
        return cell_payloads(estimate, self._memory.belief, time_s)

    @property
    def findings(self) -> Findings:
        """The register, for a caller that can see a fault which the samples do not show."""
        return self._memory.findings

    @property
    def learner(self) -> Learner | None:
        """For a caller that gives it a thread, or reports on it. None while learning is off."""
        return self._memory.learner

    @property
    def sign_contradicted(self) -> bool:
        """Whether the voltage's response says that the current has the wrong sign."""
        return self._sign.contradicted

    def warm_up(self) -> None:
        """Compile now, or load from the cache, all that would otherwise hold up the first samples."""
        twin = self.from_settings(self.settings.model_copy(update={"series": 1}))
        twin.step(0.0, 0.0, [self._model.nominal_voltage_v])
        twin.stale_estimate(1.0)
        twin.cell_messages()
        if twin.learner:
            twin.learner.warm_up()
        twin._predictor.warm_up(twin._memory.belief, twin._model.at(ROOM_TEMPERATURE_C))

    def snapshot(self) -> dict[str, Any]:
        """A copy of all that was learnt, as dicts, lists, numbers and numpy arrays."""
        return take_snapshot(self._memory, self._guard)

    def restore(self, snapshot: dict[str, Any], away_s: float | None = None) -> list[str]:
        """Go on from a snapshot taken `away_s` ago. Returns a note on each part that no longer applies.

        A damaged or newer snapshot raises `InputError` and changes nothing.
        """
        restored = self.from_settings(self.settings)
        notes = restore_snapshot(restored._memory, restored._guard, snapshot, away_s)
        if self.learner and restored.learner:
            restored.learner.submit, restored.learner.note_drop = self.learner.submit, self.learner.note_drop
        vars(self).update(vars(restored))
        return notes
