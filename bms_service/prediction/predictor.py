"""All that a pack predicts, behind one object."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bms_service.cells.model import CellModel
from bms_service.errors import InputError
from bms_service.filters.base import Filter
from bms_service.filters.compiled import Records
from bms_service.filters.string import sum_up
from bms_service.pack_settings import PackSettings
from bms_service.prediction.filling import Filling
from bms_service.prediction.forecast import Forecast
from bms_service.prediction.job import Job
from bms_service.prediction.limits import lay_out_limits, tabulate_blend
from bms_service.prediction.load.chain import learn_chain, walk
from bms_service.prediction.load.charging import expect_supply
from bms_service.prediction.load.given import Load
from bms_service.prediction.load.history import LoadHistory, Tier
from bms_service.prediction.load.spell import IDLE_C, find_spell
from bms_service.prediction.load.supply import Supply
from bms_service.prediction.power import PowerSearch
from bms_service.prediction.standing import Moment, Standing

_SHORTEST_SPELL_S, _FEWEST_SAMPLES = 180.0, 5


class Predictor:
    """`models` is always `CellModel.at(temperature)`."""

    def __init__(self, model: CellModel, settings: PackSettings) -> None:
        self._model = model
        self._series = settings.series
        self._limits = lay_out_limits(model, settings)
        self._is_tabulated = False
        self._standing: Standing | None = None
        self.power = PowerSearch(self._limits_for, settings.series)

    def _limits_for(self, models: Records) -> Records:
        if not self._is_tabulated:  # on first use, so that making a pack compiles nothing
            tabulate_blend(self._limits, models)
            self._is_tabulated = True
        return self._limits

    def forecast_job(
        self,
        belief: Filter,
        models: Records,
        history: LoadHistory,
        time_s: float | None,
        sample_s: float | None,
        load: Load | None,
    ) -> Callable[[], Forecast]:
        """`sample_s` is the usual time between samples. While idle, the belief is not copied."""
        if not isinstance(load, Load | None):
            raise InputError("the load must be a bms_service.Load, such as Load(current_a=-10)")
        if time_s is None:
            return partial(Forecast, time=None, status="learning")
        if load is not None:
            return self._given_job(belief, models, time_s, load, history)
        soc, soc_low, *_ = sum_up(belief.cells)
        moment = Moment(time_s, soc, soc_low, history.latest_c)
        if self._standing and (forecast := self._standing.at(moment)):
            return lambda: forecast
        tiers = history.tiers()
        job = self._learnt_job(belief, models, time_s, tiers, sample_s)
        if supply := expect_supply(tiers, sample_s or 1.0):
            job = _with_filling(job, supply, belief, models, tiers[-1])
        self._standing = Standing(moment, job, float(self._limits["reserve_soc"][0]))
        return self._standing.make

    def _given_job(
        self, belief: Filter, models: Records, time_s: float, load: Load, history: LoadHistory
    ) -> Callable[[], Forecast]:
        model, ohm = self._model, float(belief.cells["resistance_ohm"].mean())
        pattern = load.pattern(model.capacity_ah, self._series, model.nominal_voltage_v, ohm)
        job = partial(self._job(belief, models, time_s).under, pattern)
        if pattern.mean <= IDLE_C:
            return job
        return _with_filling(job, Supply.steady(pattern.mean), belief, models, history.coarsest())

    def _learnt_job(
        self, belief: Filter, models: Records, time_s: float, tiers: list[Tier], sample_s: float | None
    ) -> Callable[[], Forecast]:
        spell = find_spell(tiers)
        if not spell.is_discharging:
            return partial(Forecast, time=time_s, status="not_discharging")
        if spell.seen_s < max(_SHORTEST_SPELL_S, _FEWEST_SAMPLES * (sample_s or math.inf)):
            return partial(Forecast, time=time_s, status="learning")
        return partial(self._job(belief, models, time_s).learnt, tiers, spell.span_s, sample_s or 1.0)

    def _job(self, belief: Filter, models: Records, time_s: float) -> Job:
        in_use = belief.components[:, : belief.cells["count"].max()]
        return Job(
            time_s, _copy(belief.cells), _copy(in_use), _copy(belief.works), models, self._limits_for(models)
        )

    def warm_up(self, belief: Filter, models: Records) -> None:
        """Run every kernel of a forecast once."""
        history = LoadHistory(self._model.capacity_ah, self._model.nominal_voltage_v)
        history.add(1.0, 0.0)
        self.forecast_job(belief, models, history, 0.0, 1.0, None)
        self.forecast_job(belief, models, history, 0.0, 1.0, Load(current_a=-self._model.capacity_ah))()
        walk(learn_chain(np.tile([-1.0, -2.0], 500), 1.0), 1)


def _with_filling(
    job: Callable[[], Forecast], supply: Supply, belief: Filter, models: Records, past: Tier
) -> Callable[[], Forecast]:
    filling = Filling(supply, _copy(belief.cells), models, past)
    return lambda: dataclasses.replace(job(), **filling.fields())


def _copy(records: Records) -> Records:
    """As bytes: numpy copies records field by field, slowly."""
    return records.view(np.uint8).copy().view(records.dtype)
