"""One series string of cells: sample in, estimate out."""

import copy
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from bms_service.bookkeeping.blocks import counts_acid_cells
from bms_service.bookkeeping.cell_messages import cell_messages, cell_payloads
from bms_service.bookkeeping.figures import DEGRADED, OK, STALE
from bms_service.bookkeeping.findings import Findings
from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.probes import Temperatures
from bms_service.bookkeeping.reporter import Reporter
from bms_service.bookkeeping.screening import Screen, Screened, Voltages
from bms_service.bookkeeping.sign import SignCheck
from bms_service.bookkeeping.snapshots import restore_snapshot, take_snapshot
from bms_service.cells.files import load_cell
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.errors import InputError
from bms_service.estimate import Estimate
from bms_service.learning.learner import Learner
from bms_service.pack_settings import PackSettings
from bms_service.prediction.forecast import Forecast
from bms_service.prediction.limits import NO_CAPS
from bms_service.prediction.load.given import Load
from bms_service.prediction.predictor import Predictor
from bms_service.safety.board import report_alarms
from bms_service.safety.bounds import Bounds
from bms_service.safety.guard import Guard, Trusted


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
        self._sign = SignCheck(model.capacity_ah)
        self._predictor = Predictor(model, self.settings)
        self._reporter = Reporter(self._memory, self._predictor.power)
        self._taken: tuple[Screened, Trusted] | None = None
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
        self.advance(
            time_s,
            current_a,
            cell_voltages_v,
            temperatures_c,
            voltage_v,
            interrupted,
            charge_allowed_a,
            discharge_allowed_a,
            board_alarms,
        )
        return self.estimate()

    def advance(
        self,
        time_s: float,
        current_a: float,
        cell_voltages_v: Voltages | None,
        temperatures_c: Temperatures,
        voltage_v: float | None,
        interrupted: bool,
        charge_allowed_a: float | None,
        discharge_allowed_a: float | None,
        board_alarms: Sequence[str],
    ) -> tuple[bytes, dict[str, int]]:
        """All of `step` but making its object: gives the scalars as a `FIGURES` record, and the faults."""
        memory, screen, sign = self._memory, self._screen, self._sign
        current_a, voltages_v = screen.current(current_a), screen.voltages(cell_voltages_v, voltage_v)
        step_s = self._pass_time(time_s := float(time_s), interrupted)
        sample = screen.sample(
            time_s, current_a, voltages_v, temperatures_c, voltage_v, cell_voltages_v is None
        )
        trusted = self._guard.review(sample, step_s)
        is_degraded = trusted.doubted is not None
        memory.step(
            step_s, trusted.current_a, trusted.voltages_v, math.nan if is_degraded else sample.total_v
        )
        if sign.add(current_a, sample.total_v if sample.is_fresh else math.nan) and memory.learner:
            memory.learner.vouch_for_frames()
        if sign.contradicted and memory.learner:
            memory.learner.forget_unproven_frames()
        if board_alarms:
            report_alarms(memory.findings, board_alarms)
        caps = self._bounds.caps(sample, trusted.current_a, step_s, discharge_allowed_a, charge_allowed_a)
        status = DEGRADED if is_degraded or sign.contradicted else OK
        self._taken, self._latest = (sample, trusted), None
        return self._reporter.figures(
            time_s, status, sample, memory.belief, caps, trusted.is_blind
        ), sample.faults

    def estimate(self) -> Estimate:
        """Of the sample that `advance` has just taken."""
        if self._latest is None:
            assert self._taken is not None
            sample, trusted = self._taken
            self._latest = self._reporter.estimate(
                sample, self._memory.belief, trusted.doubted, trusted.is_blind
            )
        return self._latest

    def count(self, time_s: float, current_a: float) -> None:
        """Count a sample's charge, with no correction and no estimate: for a caller that is behind."""
        current_a = self._screen.current(current_a)
        step_s = self._pass_time(float(time_s), False)
        self._memory.step(step_s, self._guard.count(step_s, current_a), self._no_voltages_v, math.nan)

    def _pass_time(self, time_s: float, interrupted: bool) -> float:
        """The seconds over which the sample's current flowed."""
        step_s, unseen_s = self._memory.pass_time(time_s, interrupted)
        if unseen_s:
            self._guard.pass_unseen(unseen_s)
        return step_s

    def stale_estimate(self, silent_s: float) -> Estimate | None:
        """The last estimate, widened for a source that has been silent this long. Changes nothing."""
        if self._latest is None:
            return None
        return self.unseen_estimate(silent_s, self._latest.time, self._latest.average_cell)

    def unseen_estimate(self, silent_s: float, time_s: float = 0.0, is_average: bool = False) -> Estimate:
        """The same, but also of a pack that was restored and has had no sample since."""
        belief = copy.deepcopy(self._memory.belief)
        self._memory.widen(belief, silent_s)
        silence = self._screen.silence(is_average)
        self._reporter.figures(time_s, STALE, silence, belief, NO_CAPS, is_blind=True)
        return self._reporter.estimate(silence, belief, None, is_blind=True)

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
    def is_of_blocks(self) -> bool:
        """Whether `series` counts lead-acid cells, of which a monitor sees whole blocks at best."""
        return counts_acid_cells(self._model)

    @property
    def sign_contradicted(self) -> bool:
        """Whether the voltage's response says that the current has the wrong sign."""
        return self._sign.contradicted

    @property
    def temperature_bars_s(self) -> tuple[float, float]:
        """How long temperature would bar discharge, and charge, if no probe were read again."""
        return self._bounds.temperature.barred_for_s()

    def warm_up(self) -> None:
        """Compile now, or load from the cache, all that would otherwise hold up the first samples."""
        twin = self.from_settings(self.settings.model_copy(update={"series": 1}))
        twin.step(0.0, 0.0, [self._model.nominal_voltage_v])
        twin.stale_estimate(1.0)
        twin._guard.warm_up()
        twin.cell_messages()
        if twin.learner:
            twin.learner.warm_up()
        twin._predictor.warm_up(twin._memory.belief, twin._model.at(ROOM_TEMPERATURE_C))

    def snapshot(self) -> dict[str, Any]:
        """A copy of all that was learnt, as dicts, lists, numbers and numpy arrays."""
        return take_snapshot(self._memory, self._guard, self._bounds.temperature)

    def restore(
        self, snapshot: dict[str, Any], away_s: float | None = None, current_ratio: float = 1.0
    ) -> list[str]:
        """Go on from a snapshot taken `away_s` ago. Returns a note on each part that no longer applies.

        The same current now reads `current_ratio` times what it did then.
        A damaged or newer snapshot raises `InputError` and changes nothing.
        """
        restored = self.from_settings(self.settings)
        notes = restore_snapshot(
            restored._memory, restored._guard, restored._bounds.temperature, snapshot, away_s, current_ratio
        )
        if self.learner and restored.learner:
            restored.learner.submit, restored.learner.note_drop = self.learner.submit, self.learner.note_drop
        vars(self).update(vars(restored))
        return notes
