"""The Gaussian sum filter. `docs/filter.md` gives its mathematics."""

import math

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters import priors
from bms_service.filters.base import Filter, begin_step
from bms_service.filters.compiled import Direct, Record, Records, inlined, kernel
from bms_service.filters.ends import bound_by_count, bound_by_label, drawn_lately, meet_ends
from bms_service.filters.hints import keep_loops_rolled, overwrite, prefetch, promise_no_overlap
from bms_service.filters.motion import charge_weight, predict
from bms_service.filters.normal import log_of_ratio
from bms_service.filters.observation import condition, observe, symmetrise, white_variance
from bms_service.filters.pieces import (
    Likelihood,
    absorb,
    lay_out_misses,
    merge_to_two,
    slice_posterior,
    straight_posterior,
    straighten,
)
from bms_service.filters.reduction import normalise, reduce
from bms_service.filters.skew import hold_resistance, weigh_skew
from bms_service.filters.state import CURVE_ERROR, LOCAL_ERROR, MAX_COMPONENTS, SOC_ERROR
from bms_service.filters.summary import summarise

_TIDY_EVERY = 32  # steps between searches for components that have grown alike
_LEAST_BEND_V = 1e-4
_LEAST_CHILD_SHARE = 0.02
_PLAIN_MISFIT = 4.0  # past this the posterior leaves the bulk, where the curve was found straight
_LEAST_LEARNT_RIVAL = 0.025
_STRAIN_SAMPLES = 30.0
_DOUBT_WHEN_STRAINED = 0.1


@kernel
def correct(
    mixture: Records, count: int, cell: Record, slices: Records, model: Record, work: Record, voltage_v: float
) -> int:
    """Correct each component against the pieces in reach. Returns the count, which splits may have raised."""
    promise_no_overlap()
    keep_loops_rolled()
    tuning = work.tuning
    in_doubt = cell.doubt > 0
    room = len(mixture) - 1 if in_doubt else len(mixture)
    # Noise that is inflated to temper repeated readings must be the same for every component.
    # Otherwise the one with the least would gain weight at every step, on no evidence.
    shared_var = white_variance(
        model, work, work.terminal.freshness, cell.error_v, cell.resistance_ohm, cell.polarisation_v
    )
    strain = predicted_v = error_v = polarisation_v = first_scale = 0.0
    for index in range(count):
        component = mixture[index]
        view = observe(component, model, work)
        white_var = shared_var
        if in_doubt:
            white_var = white_variance(model, work, 1.0, view.error_v, view.series_ohm, view.polarisation_v)
        reach = lay_out_misses(component, model, work, view, voltage_v)
        line = straighten(model, work, view, reach, voltage_v)
        parts, likelihood = 1, straight_posterior(slices[0], view, line, white_var)
        wants_split = count < room and line.bend_v > max(view.error_v, _LEAST_BEND_V)
        is_bent = line.bend_v**2 > tuning.bend_to_ignore**2 * white_var
        if reach.first < reach.last and (wants_split or is_bent or likelihood.misfit > _PLAIN_MISFIT):
            parts, likelihood = slice_posterior(slices, model, work, view, reach, white_var)

        strain += component.weight * (min(likelihood.misfit, 2 * tuning.outlier_sd**2) + _stretch(component))
        if likelihood.misfit > tuning.outlier_sd**2 and not in_doubt:
            # A wild reading is heard as a noisy one. If it persists, strain reopens the question.
            excess = likelihood.misfit / tuning.outlier_sd**2
            likelihood = Likelihood(likelihood.scale, tuning.outlier_sd**2 + math.log(excess))
            white_var = (view.linear_var + white_var) * excess**2
            parts, _ = slice_posterior(slices, model, work, view, reach, white_var)
        predicted_v += component.weight * view.predicted_v
        error_v += component.weight * view.error_v
        polarisation_v += component.weight * view.polarisation_v

        # Only the ratios of the likelihoods count, which spares the first component its logarithm.
        first_scale = first_scale if index else likelihood.scale
        log_scale = log_of_ratio(likelihood.scale, first_scale) if index else 0.0
        work.misfit[index] = likelihood.misfit - 2 * log_scale
        if wants_split and parts > 1:
            merge_to_two(slices, parts, view, white_var)
            parts = 2
            if min(slices[0].weight, slices[1].weight) > _LEAST_CHILD_SHARE:
                overwrite(mixture[count], component)
                work.misfit[count] = work.misfit[index]
                mixture[count].weight *= slices[1].weight
                component.weight *= slices[0].weight
                condition(mixture[count], work, view, slices[1], white_var)
                count, parts = count + 1, 1
        for other in range(1, parts):
            absorb(slices[0], slices[other])
        condition(component, work, view, slices[0], white_var)

    if not in_doubt:
        cell.strain += (strain - cell.strain) / _STRAIN_SAMPLES
    cell.predicted_v = math.nan if cell.doubt == 1 else predicted_v + cell.bias_v
    cell.error_v, cell.polarisation_v = error_v, polarisation_v
    # A long shot could win later on a quirk of the model, so it is dropped, unless it rivals a told SOC.
    least_weight = tuning.least_weight * (1.0 if cell.doubt == 1 else 0.01)
    if in_doubt and model.is_learnt:  # the learner looks at the gap again, with hindsight
        least_weight = _LEAST_LEARNT_RIVAL
    return normalise(mixture, count, work, least_weight)


@inlined
def _stretch(component: Record) -> float:
    """How much model error the component must assume, in squared deviations."""
    mean = component.mean
    stretch: float = mean[SOC_ERROR] ** 2 + mean[LOCAL_ERROR] ** 2 + mean[CURVE_ERROR] ** 2
    return stretch


@kernel
def _reopen(cell: Record, mixture: Records, model: Record, work: Record) -> None:
    """The belief gives up the errors that it had assumed, and must explain the voltage as its rivals do."""
    cell.doubt, cell.strain = _LEAST_LEARNT_RIVAL if model.is_learnt else _DOUBT_WHEN_STRAINED, 0.0
    for index in range(cell.count):
        priors.unlearn(mixture[index], model, work)


@kernel
def _settle_doubt(
    cell: Record,
    mixture: Records,
    pool: Records,
    slices: Records,
    model: Record,
    work: Record,
    voltage_v: float,
) -> None:
    priors.doubt_what_was_told(cell, mixture[0], work)
    count = priors.seed(pool, mixture, cell, model, work)
    count = correct(pool, count, cell, slices, model, work, voltage_v)
    if cell.corrections or work.tuning.good_sensor_share == 0:
        count = reduce(pool, count, MAX_COMPONENTS, work)
    else:
        count = priors.split_by_equipment(pool, reduce(pool, count, MAX_COMPONENTS // 2, work), work)
    for slot in range(count):
        overwrite(mixture[slot], pool[slot])
    cell.count, cell.doubt = count, 0.0
    cell.corrections += 1


@kernel
def _step(
    cells: Records,
    components: Records,
    pool: Records,
    slices: Records,
    models: Records,
    works: Records,
    step_s: float,
    current_a: float,
    voltages_v: Floats,
) -> None:
    keep_loops_rolled()
    model, work = models[0], works[0]
    was_zeroed = work.drive.zeroed >= 1
    begin_step(work, model, step_s, current_a)
    weigh_skew(work, model, step_s, voltages_v)
    is_first_zero = work.drive.zeroed >= 1 and not was_zeroed and not model.is_learnt
    drawn_soc = drawn_lately(model, work)
    for index in range(len(cells)):
        cell, mixture, voltage_v = cells[index], components[index], voltages_v[index]
        measured = not math.isnan(voltage_v)
        if measured:
            cell.voltage_v = voltage_v
        voltage_v -= cell.bias_v
        cell.easing_soc = cell.easing_soc * work.motion.easing_decay if abs(cell.easing_soc) > 1e-6 else 0.0
        for slot in range(cell.count):
            predict(mixture[slot], work.motion, charge_weight(cell, model))
        hold_resistance(mixture, cell.count, work)
        if is_first_zero:
            priors.weigh_by_zero(mixture, cell.count)
        for slot in range(cells[index + 1].count if index + 1 < len(cells) else 0):
            prefetch(components[index + 1, slot])

        if measured and cell.strain > work.tuning.outlier_sd**2:
            _reopen(cell, mixture, model, work)
        if not measured:
            cell.predicted_v = math.nan
        elif cell.doubt > 0:
            _settle_doubt(cell, mixture, pool, slices, model, work, voltage_v)
        else:
            if cell.at_end_s > 0 or cell.soc == 1 or not model.bottom_knee_v < voltage_v < model.top_knee_v:
                meet_ends(cell, mixture, model, work, voltage_v)
            cell.count = correct(mixture, cell.count, cell, slices, model, work, voltage_v)
            cell.corrections += 1
            if cell.corrections % _TIDY_EVERY == 0:
                for slot in range(cell.count):
                    symmetrise(mixture[slot])
                cell.count = reduce(mixture, cell.count, MAX_COMPONENTS, work)
        if cell.soc_high + drawn_soc > 1 and cell.at_end_s == 0:
            bound_by_count(mixture, cell.count, drawn_soc)
        bound_by_label(cell, mixture, model)
        summarise(cell, mixture, model, work)


_STEP = Direct(_step)


class GaussianSumFilter(Filter):
    def step(self, models: Records, step_s: float, current_a: float, voltages_v: Floats) -> None:
        _STEP.call(
            self.cells,
            self.components,
            self.pool,
            self.slices,
            models,
            self.works,
            step_s,
            current_a,
            np.ascontiguousarray(voltages_v, float),
        )
