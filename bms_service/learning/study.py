"""One sitting of the learner: from the frames and the last answer to a new one. It touches nothing shared."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bms_service.cells.curves import Flags, Floats
from bms_service.cells.model import CellModel
from bms_service.learning import differences as own
from bms_service.learning.bypass import look_for_bypass
from bms_service.learning.condition import Condition, judge
from bms_service.learning.frames import Frames
from bms_service.learning.knowledge import Knowledge
from bms_service.learning.lesson import Lesson, draw_lesson
from bms_service.learning.plain import Plain, hats
from bms_service.learning.resize import look_for_resize
from bms_service.learning.search import carried_on, search, within_swings
from bms_service.learning.sitting import prior_for, smoother_for
from bms_service.learning.smoother import Smoother, Solution
from bms_service.learning.unknowns import AT
from bms_service.learning.upsets import compare_cells
from bms_service.learning.voltage import Response

_YOUNG_STUDIES, _NEW_GROUND_SOC = 12, 0.05
_RIVAL_KEPT = 0.9  # from one study to the next, since a challenger must wait for its turn
_TELLING_STRAY_SD = 0.1
_MOST_GAIN = 5.0
_WORSE_RATIO, _WORSE_SD = 1.25, 0.5


class StudyError(Exception):
    """Its answer is not to be used."""


@dataclass(frozen=True)
class Study:
    knowledge: Knowledge
    lesson: Lesson
    condition: Condition
    frames: Frames
    """Those that still count, which are the last, with this answer in them."""
    cells: own.Differences
    days_ago: Floats
    """Of each epoch."""


def _used_share(smoother: Smoother, solution: Solution) -> float:
    links = smoother.links
    telling = (links.gaps == 1) & (links.stray_var > _TELLING_STRAY_SD**2)
    chances = 1 / (1 + np.exp(-solution.odds_of_use[telling].clip(-30, 30)))
    return float((chances.sum() + 0.5) / (len(chances) + 1))


def _is_on_new_ground(soc: Floats, solved: int) -> bool:
    """Then the last answer has no claim over its rivals."""
    return bool(soc.min() < soc[:solved].min(initial=1) - _NEW_GROUND_SOC)


def _misfit(response: Response, sd_v: Floats, is_new: Flags) -> float:
    return float(np.median(abs(response.residual_v / sd_v)[is_new]))


def _check(lesson: Lesson, smoother: Smoother, solution: Solution, before: Response, is_new: Flags) -> None:
    if not all(np.isfinite(value).all() for value in vars(lesson).values()):
        raise StudyError("the solve did not settle")
    if abs(np.log(lesson.charge_gain)).max() > np.log(_MOST_GAIN):
        raise StudyError("the capacity is far from capacity_ah; check it, and the current's unit and sign")
    misfit, misfit_before = (
        _misfit(response, before.sd_v, is_new) for response in (solution.response, before)
    )
    if misfit > _WORSE_RATIO * misfit_before + _WORSE_SD:
        raise StudyError("the new model predicts the latest voltages worse than the old one did")


def _grown(known: Knowledge, values: Floats, cell_values: Floats, epochs_h: Floats, frames: Frames) -> Floats:
    """The logarithm of each cell's resistance in each epoch, over its own when new."""
    now, before = (np.log1p(each[:, own.RESISTANCE].clip(-0.9)) for each in (cell_values, known.cell_values))
    # The oldest frames stand for the cell when new, with what it had aged in those now forgotten.
    forgotten = known.log_resistances @ hats(epochs_h[:1], known.epochs_h).T
    # A cell that has lost its part of them has nothing there to hold it, so all that moves there is change.
    forgotten += np.isnan(frames[:1].differences_v(slice(None))).T * (now - before)[:, :1]
    log_resistances = values[AT["resistance"]] + now
    return np.asarray(log_resistances + forgotten - log_resistances[:, :1])


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def study(model: CellModel, frames: Frames, known: Knowledge) -> Study:
    # On matrices this small, more threads only spin, and on the cores that the samples need.
    with _libraries().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        try:
            return _study(model, frames, known)
        except (ArithmeticError, ValueError) as error:
            raise StudyError(f"the solve failed: {error}") from None


def _study(model: CellModel, frames: Frames, known: Knowledge) -> Study:
    rows = frames.rows
    plain = Plain(model, round(float(rows["temperature_c"].mean())))
    known = known.recalled(plain, rows)
    smoother = smoother_for(plain, frames, known, prior_for(plain, frames, known))
    counted = carried_on(smoother, rows, known.values if known.studies else smoother.prior.mean)
    counted = within_swings(smoother, rows, counted)
    is_young = known.studies < _YOUNG_STUDIES
    turn = None if is_young or _is_on_new_ground(counted.soc, frames.solved) else int(known.studies)
    solution, rivalry = search(smoother, rows, counted, turn)
    if noisy := look_for_bypass(smoother, solution, frames, known):
        known, smoother = replace(known, counting_noise=noisy.noise.counting), noisy
        solution, rivalry = search(smoother, rows, counted, None)
    # The first answers are too rough to go by, and a few days never show a lead-acid bank's size.
    if not is_young and model.file.noise.capacity_sd_pct and not plain.has_acid:
        kept, known = look_for_resize(plain, frames, known, solution.guess)
        if kept is not frames:
            return _study(model, kept, known)
    if not solution.has_been_full:
        rivalry = rivalry._replace(map_var=max(rivalry.map_var, _RIVAL_KEPT * known.rival_var))
    cells, frames = compare_cells(smoother, solution, frames, known.cell_values)
    guess, noise = solution.guess, solution.shown_noise
    lesson = draw_lesson(smoother, solution, cells, rivalry)
    _check(
        lesson,
        smoother,
        solution,
        smoother.voltage.respond(counted.values, counted.soc),
        np.isnan(rows["soc"]),
    )
    epochs_h = smoother.epochs.hours
    log_resistances = _grown(known, guess.values, cells.values, epochs_h, frames)
    knowledge = replace(
        known,
        studies=known.studies + 1,
        values=guess.values,
        cell_values=cells.values,
        leads=cells.leads_by_body,
        epochs_h=epochs_h,
        log_resistances=log_resistances,
        voltage_noise=noise.voltage,
        counting_noise=noise.counting,
        used_share=_used_share(smoother, solution),
        rival_var=rivalry.map_var,
    )
    condition = judge(model, lesson, rows, guess.soc, log_resistances)
    return Study(
        knowledge,
        lesson,
        condition,
        frames.solved_as(guess.soc, guess.was_used),
        cells,
        smoother.epochs.days_ago,
    )
