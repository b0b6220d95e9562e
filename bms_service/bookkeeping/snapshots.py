"""A pack's memory as plain data, and back."""

from typing import Any, Protocol

from bms_service.bookkeeping.absence import UNKNOWN_ABSENCE_S
from bms_service.bookkeeping.changes import change_since, kept_soc_sd
from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.saved_belief import finite, load_belief, save_belief
from bms_service.bookkeeping.slow_findings import withdraw_all
from bms_service.errors import InputError
from bms_service.learning.saving import load_learner, save_learner

_VERSION = 2


class SavedCheck(Protocol):
    def snapshot(self) -> dict[str, Any] | None: ...

    def restore(self, saved: dict[str, Any], away_s: float) -> None: ...


def take_snapshot(memory: Memory, guard: SavedCheck, probes: SavedCheck) -> dict[str, Any]:
    model, health = memory.model, memory.health
    return {
        "version": _VERSION,
        "cell": model.file.name,
        "chemistry": model.file.chemistry,
        "model": model.fingerprint,
        "dynamics": model.dynamics_fingerprint,
        "series": memory.settings.series,
        "capacity_ah": model.capacity_ah,
        "filter": memory.settings.filter,
        "time_s": memory.timeline.last_s,
        "usual_step_s": memory.timeline.usual_step_s,
        "temperature_c": memory.temperature_c,
        "mean_square_c": memory.absence.mean_square_c,
        "load": memory.history.snapshot(),
        "belief": save_belief(memory.belief),
        "health": {"moved_soc": health.moved_soc, "average": health.average, "when_new": health.when_new},
        "totals": memory.totals.snapshot(),
        "findings": memory.findings.snapshot(),
        "guard": guard.snapshot(),
        "probes": probes.snapshot(),
        "learner": memory.learner and save_learner(memory.learner),
    }


def restore_snapshot(
    memory: Memory,
    guard: SavedCheck,
    probes: SavedCheck,
    snapshot: dict[str, Any],
    away_s: float | None,
    current_ratio: float,
) -> list[str]:
    """Fill a new memory, which is of no use after an `InputError`. Returns notes on what was left out."""
    try:
        if snapshot["version"] > _VERSION:
            raise InputError(f"pack state version {snapshot['version']} is too new; upgrade bms-service")
        if snapshot.get("probes") is not None:  # time that is only assumed ends no hold
            probes.restore(snapshot["probes"], max(away_s or 0.0, 0.0))
        away_s = UNKNOWN_ABSENCE_S if away_s is None else max(away_s, 0.0)
        return _fill(memory, guard, snapshot, away_s, current_ratio)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the saved state of the pack is damaged: {error!r}") from None


def _fill(
    memory: Memory, guard: SavedCheck, saved: dict[str, Any], away_s: float, current_ratio: float
) -> list[str]:
    model, series = memory.model, memory.settings.series
    memory.temperature_c = float(finite(saved["temperature_c"], ()))
    memory.absence.mean_square_c = abs(float(finite(saved["mean_square_c"], ())))
    if "totals" in saved:  # meters run on whatever else changed, since others add up their differences
        memory.totals.restore(saved["totals"])
    if saved["series"] != series or saved["chemistry"] != model.file.chemistry:
        memory.totals.since_full_s = None
        return [f"the saved state is of {saved['series']} {saved['chemistry']} cells, and is not used"]

    notes = []
    load_belief(memory.belief, saved["belief"])
    memory.findings.restore(saved.get("findings", []))
    if change := change_since(saved, memory, current_ratio):
        memory.belief.keep_soc_alone(memory.models, kept_soc_sd(saved, memory, current_ratio))
        withdraw_all(memory.findings)
        notes.append(f"{change}; SOC is kept, and health is learnt again")
    else:
        health, when_new = memory.health, saved["health"]["when_new"]
        health.moved_soc = float(finite(saved["health"]["moved_soc"], ()))
        health.average = finite(saved["health"]["average"], (series,))
        health.when_new = None if when_new is None else finite(when_new, (series,))
        health.refresh()
        if memory.learner and saved["learner"]:
            load_learner(memory.learner, saved["learner"])
            memory.take_learnt_health()
    for name, key in (("last_s", "time_s"), ("usual_step_s", "usual_step_s")):
        setattr(memory.timeline, name, None if saved[key] is None else float(finite(saved[key], ())))
    if "load" in saved and current_ratio > 0:
        memory.history.restore(saved["load"], current_ratio)
    if "guard" in saved:
        guard.restore(saved["guard"], away_s)
    memory.timeline.away_s = away_s
    memory.pass_unseen(away_s)
    return notes
