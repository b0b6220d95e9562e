"""Logs each finding once: when it is raised or changes its severity, and when it clears."""

from bms_service.daemon.logs import log
from bms_service.estimate import Finding


class FindingsLog:
    def __init__(self, pack: str) -> None:
        self._pack = pack
        self._standing: dict[tuple[str, int | None], Finding] = {}

    def note(self, findings: list[Finding]) -> None:
        if not (findings or self._standing):
            return
        before = self._standing
        self._standing = {(finding["kind"], finding["cell"]): finding for finding in findings}
        for (kind, cell), finding in self._standing.items():
            if (kind, cell) not in before or before[kind, cell]["severity"] != finding["severity"]:
                severity = finding["severity"]
                write = log.info if severity == "info" else log.warning
                write(
                    finding["detail"],
                    reason="finding",
                    pack=self._pack,
                    kind=kind,
                    cell=cell,
                    severity=severity,
                )
        for kind, cell in before.keys() - self._standing.keys():
            log.info("a finding has cleared", reason="finding_cleared", pack=self._pack, kind=kind, cell=cell)
