"""Turns the evidence of weeks into findings. A false alarm costs more than a late one."""

from bms_service.bookkeeping.findings import Findings
from bms_service.filters.compiled import Records
from bms_service.learning.ailments import find_ailments, imbalance
from bms_service.learning.study import Study

_DAY_S = 86_400.0
_RAISE_AFTER_S, _CLEAR_AFTER_S = 2 * _DAY_S, 30 * _DAY_S
_STRENGTH_TO_STAND = 0.6
_NOTES = ("imbalance", "current_offset")


def report_study(findings: Findings, study: Study, rated_ah: float) -> None:
    for each in find_ailments(study, rated_ah):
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


def report_early_imbalance(findings: Findings, cells: Records, rated_ah: float) -> None:
    """Before any study, from the filters alone, and only where two cells' intervals do not even meet."""
    if cells["soc_low"].max() > cells["soc_high"].min():
        found = imbalance(cells["soc"], cells["charge_gain"], rated_ah)
        if found.strength >= 1:
            findings.report(found.kind, None, "info", found.detail, clear_after_s=_CLEAR_AFTER_S)
