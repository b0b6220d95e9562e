"""The register of what a pack has noticed. Checks report causes; it decides what stands."""

from dataclasses import asdict, dataclass
from typing import Any, get_args

from bms_service.bookkeeping.saved_belief import finite
from bms_service.estimate import Finding, Severity

_RANKS = {severity: rank for rank, severity in enumerate(get_args(Severity))}
_REWORD_AFTER_S = 600.0
_TIMES = ("clear_after_s", "quiet_s", "milder_s", "worded_s")


@dataclass(slots=True)
class _Entry:
    finding: Finding
    about: str
    clear_after_s: float
    quiet_s: float = 0.0  # since its cause was last reported
    milder_s: float = 0.0  # since it was last reported at its severity
    worded_s: float = 0.0


class Findings:
    """At most one finding for each kind and cell. Only watched time counts, so a gap clears nothing."""

    def __init__(self, series: int) -> None:
        self._series = series
        self._entries: dict[tuple[str, int | None], _Entry] = {}
        self._suspected_s: dict[tuple[str, int | None], tuple[float, float]] = {}
        self._watched_s = 0.0
        self.standing: list[Finding] = []
        """The gravest first. The list is replaced when it changes, never altered."""

    def report(
        self,
        kind: str,
        cell: int | None,
        severity: Severity,
        detail: str,
        *,
        about: str = "",
        raise_after_s: float = 0.0,
        clear_after_s: float = 120.0,
    ) -> None:
        """The cause is there now. `cell` counts from 1.

        It is raised once reports have gone on for `raise_after_s`, and stands until there has been none for
        `clear_after_s`. Its words are renewed only now and then, or when it is `about` something else.
        """
        key = (kind, cell)
        entry = self._entries.get(key)
        if entry is None:
            first_s, _ = self._suspected_s.pop(key, (self._watched_s, 0.0))
            if self._watched_s - first_s < raise_after_s:
                self._suspected_s[key] = (first_s, self._watched_s + min(raise_after_s, clear_after_s) / 2)
                return
        else:
            entry.quiet_s = 0.0
            change = _RANKS[severity] - _RANKS[entry.finding["severity"]]
            if change == 0:
                entry.milder_s = 0.0
                if about == entry.about and entry.worded_s < _REWORD_AFTER_S:
                    return
            elif change < 0 and entry.milder_s < clear_after_s:
                return
        finding = Finding(kind=kind, cell=cell, severity=severity, detail=detail)
        self._entries[key] = _Entry(finding, about, clear_after_s)
        self._publish()

    def withdraw(self, kind: str, cell: int | None) -> None:
        """The cause is known to be gone, or to be something else."""
        self._suspected_s.pop((kind, cell), None)
        if self._entries.pop((kind, cell), None):
            self._publish()

    def stands(self, kind: str, cell: int | None) -> bool:
        """For a check that asks less evidence to keep a finding than to raise it."""
        return (kind, cell) in self._entries

    def advance(self, step_s: float) -> None:
        """Call once for each sample, before its reports."""
        if self._suspected_s:
            self._suspected_s = {
                key: times_s for key, times_s in self._suspected_s.items() if times_s[1] >= self._watched_s
            }
        self._watched_s += step_s
        if not self._entries:
            return
        for key, entry in list(self._entries.items()):
            if entry.quiet_s >= entry.clear_after_s:
                self.withdraw(*key)
            entry.quiet_s += step_s
            entry.milder_s += step_s
            entry.worded_s += step_s

    def _publish(self) -> None:
        self.standing = sorted(
            (entry.finding for entry in self._entries.values()),
            key=lambda finding: (-_RANKS[finding["severity"]], finding["kind"], finding["cell"] or 0),
        )

    def snapshot(self) -> list[dict[str, Any]]:
        return [asdict(entry) for entry in self._entries.values()]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        for each in saved:
            kind, cell, severity, detail = (each["finding"][name] for name in Finding.__annotations__)
            if severity not in _RANKS or not (cell is None or cell in range(1, self._series + 1)):
                raise ValueError("a finding has an impossible severity or cell")
            finding = Finding(kind=str(kind), cell=cell, severity=severity, detail=str(detail))
            times_s = (float(finite(each[name], ())) for name in _TIMES)
            self._entries[finding["kind"], cell] = _Entry(finding, str(each["about"]), *times_s)
        self._publish()
