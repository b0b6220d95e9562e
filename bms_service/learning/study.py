"""One sitting of the learner: from the frames and the last answer to a new one. It touches nothing shared."""

from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np
from threadpoolctl import ThreadpoolController

from bms_service.cells.curves import Flags, Floats
from bms_service.cells.model import CellModel
from bms_service.filters.compiled import Records
from bms_service.learning import differences as own
from bms_service.learning.condition import Condition, judge
from bms_service.learning.frames import LONGEST_MEMORY_H, Frames
from bms_service.learning.lesson import Lesson, draw_lesson
from bms_service.learning.plain import Plain, hats
from bms_service.learning.search import carried_on, search
from bms_service.learning.smoother import Noise, Smoother, Solution
from bms_service.learning.unknowns import AT, COUNT, EPOCHS, RAMP_SOC
from bms_service.learning.voltage import Response

_YOUNG_STUDIES = 12
_CELL_ROUNDS = 6
_TELLING_STRAY_SD = 0.1
_MOST_GAIN = 5.0
_WORSE_RATIO, _WORSE_SD = 1.25, 0.5


class StudyError(Exception):
    """Its answer is not to be used."""


@dataclass(frozen=True)
class Knowledge:
    """Where the next study starts."""

    studies: float
    values: Floats
    cell_values: Floats
    leads: Floats
    epochs_h: Floats
    log_resistances: Floats
    """Of each cell in each epoch, over the cell's when new."""
    voltage_noise: float = 1.0
    counting_noise: float = 1.0
    used_share: float = 0.5
    """Of this pack's gaps, those in which charge moved."""
    past_wear: float = 0.0
    """What was seen to happen in the frames that are no longer kept."""
    held: Floats = field(default_factory=lambda: np.zeros(COUNT))
    """The values that `Prior.hold_empty` keeps, or zeros."""

    @classmethod
    def none(cls, series: int) -> Self:
        by_epoch = np.zeros((series, EPOCHS))
        return cls(0, np.zeros(COUNT), np.zeros((series, own.COUNT)), by_epoch, np.zeros(EPOCHS), by_epoch)


@dataclass(frozen=True)
class Study:
    knowledge: Knowledge
    lesson: Lesson
    condition: Condition
    soc: Floats
    was_used: Floats
    cells: own.Differences
    days_ago: Floats
    """Of each epoch."""


def _used_share(smoother: Smoother, solution: Solution) -> float:
    links = smoother.links
    telling = (links.gaps == 1) & (links.stray_var > _TELLING_STRAY_SD**2)
    chances = 1 / (1 + np.exp(-solution.odds_of_use[telling].clip(-30, 30)))
    return float((chances.sum() + 0.5) / (len(chances) + 1))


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


def _recall(smoother: Smoother, rows: Records, known: Knowledge) -> tuple[float, Floats]:
    """Put into the prior what the frames that are gone had shown: `past_wear` and `held`."""
    values, wear = known.values, known.values[AT["wear"]]
    past_wear = known.past_wear + float(np.interp(rows["hours"][0], known.epochs_h, wear) - wear[0])
    smoother.prior.mean[AT["wear"]] = past_wear
    # Unless the battery gets there, only the curve's shape says where empty is, and over years that slides.
    if not smoother.voltage.plain.stretches or rows["floor_v"].any():
        return past_wear, np.zeros(COUNT)
    is_due = rows["hours"][-1] > LONGEST_MEMORY_H and (rows["soc"] < RAMP_SOC).any()
    held = values if is_due and not known.held.any() else known.held
    if held.any():
        smoother.prior.hold_empty(held)
    return past_wear, held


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
    smoother = Smoother(
        plain,
        frames,
        Noise(known.voltage_noise, known.counting_noise),
        known.used_share,
        known.leads,
        known.cell_values[:, own.RESISTANCE],
    )
    past_wear, held = _recall(smoother, rows, known)
    counted = carried_on(smoother, rows, known.values if known.studies else smoother.prior.mean)
    turn = None if known.studies < _YOUNG_STUDIES else int(known.studies)
    solution, rivals_var = search(smoother, rows, counted, turn)
    cells = own.compare_cells(smoother, solution, frames, known.cell_values, _CELL_ROUNDS)
    used_share, guess, noise = _used_share(smoother, solution), solution.guess, solution.shown_noise
    lesson = draw_lesson(smoother, solution, cells, rivals_var, used_share)
    _check(
        lesson,
        smoother,
        solution,
        smoother.voltage.respond(counted.values, counted.soc),
        np.isnan(rows["soc"]),
    )
    epochs_h = smoother.epochs.hours
    log_resistances = guess.values[AT["resistance"]] + np.log1p(cells.values[:, own.RESISTANCE].clip(-0.9))
    # The oldest frames stand for the cell when new, with what it had aged in those now forgotten.
    forgotten = known.log_resistances @ hats(epochs_h[:1], known.epochs_h).T
    log_resistances += forgotten - log_resistances[:, :1]
    knowledge = Knowledge(
        known.studies + 1,
        guess.values,
        cells.values,
        cells.leads_by_body,
        epochs_h,
        log_resistances,
        noise.voltage,
        noise.counting,
        used_share,
        past_wear,
        held,
    )
    condition = judge(model, lesson, rows, guess.soc, log_resistances[:, -1])
    return Study(knowledge, lesson, condition, guess.soc, guess.was_used, cells, smoother.epochs.days_ago)
