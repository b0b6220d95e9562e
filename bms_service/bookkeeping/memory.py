"""All that a pack has learnt from its samples, and so all that outlives a restart."""

import copy

from bms_service.bookkeeping.absence import Absence
from bms_service.bookkeeping.findings import Findings
from bms_service.bookkeeping.health import ResistanceHealth
from bms_service.bookkeeping.timeline import Timeline
from bms_service.bookkeeping.totals import Totals
from bms_service.cells.model import ROOM_TEMPERATURE_C, CellModel
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.filters.registry import filter_class
from bms_service.pack_settings import PackSettings
from bms_service.prediction.load.history import LoadHistory


class Memory:
    def __init__(self, model: CellModel, settings: PackSettings) -> None:
        self.model, self.settings = model, settings
        self.temperature_c = ROOM_TEMPERATURE_C
        soc = None if settings.initial_soc_pct is None else settings.initial_soc_pct / 100
        self.belief = filter_class(settings.filter)(
            self.models, settings.series, soc, settings.initial_soc_sd_pct / 100
        )
        self.timeline = Timeline(settings.stale_after_s)
        self.absence = Absence(model.capacity_ah)
        self.health = ResistanceHealth(settings.series, model.file.generic)
        self.history = LoadHistory(model.capacity_ah, model.nominal_voltage_v)
        self.totals = Totals(model.capacity_ah, settings.series * model.nominal_voltage_v)
        self.findings = Findings(settings.series)
        self._before_gap: tuple[Filter, LoadHistory, Totals] | None = None

    @property
    def models(self) -> Records:
        """The model at the last known temperature."""
        return self.model.at(self.temperature_c)

    def widen(self, belief: Filter, unseen_s: float) -> None:
        """Allow, in this belief or a copy of it, for time that passed unseen."""
        soc_sd, doubt = self.absence.effect(unseen_s, float(belief.works["drive"]["current_a"][0]))
        belief.lose_track(self.models, unseen_s, soc_sd, doubt)

    def pass_time(self, time_s: float, interrupted: bool) -> tuple[float, float]:
        """As `Timeline.advance`. A gap is allowed for, and taken back if its time proves a stray one."""
        step_s, unseen_s = self.timeline.advance(time_s, interrupted)
        if self._before_gap and self.timeline.last_was_stray:
            self.belief, self.history, self.totals = self._before_gap
        self._before_gap = None
        if unseen_s:
            self._before_gap = copy.deepcopy((self.belief, self.history, self.totals))
            self.pass_unseen(unseen_s)
        self.findings.advance(step_s)
        return step_s, unseen_s

    def pass_unseen(self, unseen_s: float) -> None:
        self.widen(self.belief, unseen_s)
        self.history.add(unseen_s, float("nan"))
        self.totals.add(unseen_s, 0.0)
