"""What a change of settings undoes of a saved state."""

import math
from typing import Any

import numpy as np

from bms_service.bookkeeping.memory import Memory
from bms_service.bookkeeping.saved_belief import finite
from bms_service.filters.normal import Z_975

_COUNTED_SOC = 0.3  # how far the count has usually gone since the voltage last placed it


def change_since(saved: dict[str, Any], memory: Memory, current_ratio: float) -> str | None:
    """Why what was learnt of the battery no longer holds."""
    if saved["version"] == 1:
        return "the saved state is of an earlier release, whose health could drift"
    if saved["model"] != memory.model.fingerprint or saved["capacity_ah"] != memory.model.capacity_ah:
        return "the cell's model or capacity changed"
    if current_ratio != 1:
        return "the current's sign or scale changed"
    # The learner's frames hold the file's drops. The built-in lfp's changed as this began to be saved.
    unsaid = None if memory.settings.cell == "lfp" else memory.model.dynamics_fingerprint
    if saved["learner"] and saved.get("dynamics", unsaid) != memory.model.dynamics_fingerprint:
        return "the cell's resistance or hysteresis changed"
    if saved["learner"] and saved["learner"]["lesson"] and not memory.learner:
        return "learning is now off"
    return None


def _learnt_sd(lesson: dict[str, Any], soc: float) -> float:
    """What the learnt model added to the published interval, on its longer side."""
    lift = lesson.get("unseen_at_empty", 0.0) + lesson["unseen_wear"] * soc
    return float(finite(np.interp(soc, lesson["soc"], lesson["map_sd"]) + abs(lift) / Z_975, ()))


def _miscount_sd(ratio: float) -> float:
    return _COUNTED_SOC * (min(abs(math.log(ratio)), 1.0) if ratio > 0 else 1.0)


def kept_soc_sd(saved: dict[str, Any], memory: Memory, current_ratio: float) -> float:
    """The doubt about the saved SOC that its belief does not hold, once that is in `memory`."""
    ratio = current_ratio * float(finite(saved["capacity_ah"], ())) / memory.model.capacity_ah
    if not (lesson := (saved.get("learner") or {}).get("lesson")):
        return _miscount_sd(ratio)
    # The learner may have found the right size before the settings gave it.
    miscount_sd = min(_miscount_sd(ratio), _miscount_sd(ratio / np.median(lesson["charge_gain"])))
    return math.hypot(miscount_sd, _learnt_sd(lesson, memory.belief.mean_soc()))
