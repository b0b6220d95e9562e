"""Turns the evidence of weeks into findings. A false alarm costs more than a late one."""

import math

import numpy as np

from bms_service.bookkeeping.findings import Findings
from bms_service.cells.curves import Floats
from bms_service.cells.model import CellModel
from bms_service.filters.compiled import Record, Records
from bms_service.learning.ailments import IMBALANCE, KINDS, find_ailments, imbalance
from bms_service.learning.study import Study

_DAY_S = 86_400.0
_RAISE_AFTER_S, _CLEAR_AFTER_S = 2 * _DAY_S, 30 * _DAY_S
_STRENGTH_TO_STAND = 0.6
_FULL_SOC, _NEAR_FULL_SOC, _LOW_SOC = 0.97, 0.8, 0.25
_PLAIN_LEAD_SOC, _WEAK_CELLS_LAG = 0.05, 0.3  # the second, for each point of depth
_MOST_OVER_RATED, _LEAST_OF_RATED, _SIZE_LASTS_S = 1.25, 0.6, 6 * 3600.0
_NOTES = ("imbalance", "current_offset")


def report_study(findings: Findings, study: Study, model: CellModel) -> None:
    for each in find_ailments(study, model):
        if each.strength >= (_STRENGTH_TO_STAND if findings.stands(each.kind, each.cell) else 1):
            findings.report(
                each.kind,
                each.cell,
                "info" if each.kind in _NOTES else "warning",
                each.detail,
                raise_after_s=_RAISE_AFTER_S,
                clear_after_s=_CLEAR_AFTER_S,
            )
        else:
            findings.withdraw(each.kind, each.cell)


def report_size(findings: Findings, figures: Record, rated_ah: float, most_size: float) -> None:
    """At least every hour. The learner drops an answer that is far off, and the filters' own then stands."""
    if findings.stands("capacity_changed", None):
        return
    if figures["capacity_low_ah"] > _MOST_OVER_RATED * rated_ah:
        kind, detail = (
            "over_rated_capacity",
            f"The battery seems to hold {figures['capacity_ah'] / rated_ah:.1f} times its capacity_ah. "
            "Check that setting, the chemistry and the current's scale. If one of the last two is wrong, "
            "so is SOC.",
        )
    elif (most := min(figures["soh_high_pct"] / 100, most_size)) < _LEAST_OF_RATED:
        kind, detail = (
            "under_rated_capacity",
            f"The battery seems to hold under {math.ceil(100 * most)} % of its capacity_ah, so SOC may be "
            "far off. Check that setting (ampere-hours do not add up in series), the chemistry and the "
            "current's scale. If all are right, a battery in parallel is off, or this one is worn out.",
        )
    else:
        return
    findings.report(kind, None, "warning", detail, raise_after_s=_RAISE_AFTER_S, clear_after_s=_SIZE_LASTS_S)


def withdraw_all(findings: Findings) -> None:
    """For when the learner starts again, and so would not take them back."""
    for finding in findings.standing:
        if finding["kind"] in (*KINDS, "over_rated_capacity", "under_rated_capacity"):
            findings.withdraw(finding["kind"], finding["cell"])


class EarlyImbalance:
    """Before any study, from the filters alone.

    Near full, a flat curve makes much of a small lead. Far from it, a weak cell falls behind.
    So a lead must be too long for either, or show at both ends of the curve.
    """

    def __init__(self, rated_ah: float) -> None:
        self._rated_ah = rated_ah
        self._soc_at_ends: dict[str, Floats] = {}

    def look(self, findings: Findings, cells: Records) -> None:
        soc = cells["soc"].copy()
        ahead, behind = soc.argmax(), soc.argmin()
        if soc[ahead] > _FULL_SOC:
            self._soc_at_ends.setdefault("full", soc)  # later, the others catch up on the charger
        elif soc[behind] < _LOW_SOC:
            self._soc_at_ends["low"] = soc
        # Of many cells that may be on either of two plateaus, one is sure of the wrong one by chance.
        doubts = (
            soc[ahead] - cells["soc_low"][ahead],
            (cells["soc_high"] - soc)[cells["doubt"] < 1].max(initial=0),
        )
        if soc[ahead] > _NEAR_FULL_SOC:
            is_long = np.ptp(soc) > sum(doubts) + _PLAIN_LEAD_SOC
        else:
            is_long = np.ptp(soc) > max(np.hypot(*doubts), IMBALANCE + _WEAK_CELLS_LAG * (1 - soc[ahead]))
        ends = sum(then[ahead] - then[behind] > _PLAIN_LEAD_SOC for then in self._soc_at_ends.values())
        if not (is_long or ends == 2):
            return
        found = imbalance(soc, cells["charge_gain"], self._rated_ah)
        if found.strength >= 1:
            findings.report(found.kind, None, "info", found.detail, clear_after_s=_CLEAR_AFTER_S)
