"""The board's own word: what it allows, and its alarms."""

from collections.abc import Sequence

from bms_service.bookkeeping.findings import Findings
from bms_service.prediction.limits import NO_CAP, Cap, Caps


def board_caps(discharge_allowed_a: float | None, charge_allowed_a: float | None) -> Caps:
    return _cap(discharge_allowed_a), _cap(charge_allowed_a)


def _cap(allowed_a: float | None) -> Cap:
    """Some boards give the discharge limit a minus sign. NaN is as unknown as None."""
    return Cap(abs(float(allowed_a)), "board") if allowed_a is not None and abs(allowed_a) >= 0 else NO_CAP


def report_alarms(findings: Findings, alarms: Sequence[str]) -> None:
    phrases = alarms if isinstance(alarms, str) else "; ".join(sorted(set(alarms)))
    detail = f"The battery's board reports: {phrases}. Its manual or app says what to do."
    findings.report("board_alarm", None, "alarm", detail, about=phrases)
