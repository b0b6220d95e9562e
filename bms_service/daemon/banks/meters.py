"""A bank's energy in and out. It adds up what its packs' meters gain, so it keeps a pack's part for good."""

from collections.abc import Mapping
from typing import Any

from bms_service.daemon.view import Message

_VERSION = 1
_FIELDS = ("charged_wh", "discharged_wh")


class Meters:
    def __init__(self, packs: list[str]) -> None:
        self._packs = packs
        self._totals_wh: dict[str, float] = {}
        self._seen_wh: dict[str, dict[str, float]] = {}

    def read(self, states: Mapping[str, Message]) -> dict[str, float | None]:
        """`states` holds the packs that have reported. A new bank begins at their sum, once all have."""
        if not self._totals_wh:
            if len(states) < len(self._packs):
                return dict.fromkeys(_FIELDS)
            self._totals_wh = {field: sum(state[field] for state in states.values()) for field in _FIELDS}
        for name, state in states.items():
            # What a pack counted before it joined would show as a leap.
            seen_wh = self._seen_wh.setdefault(name, {})
            for field in _FIELDS:
                meter_wh = state[field]
                if (gain_wh := meter_wh - seen_wh.get(field, meter_wh)) > 0:
                    self._totals_wh[field] += gain_wh
                seen_wh[field] = meter_wh
        return {field: round(total_wh, 4) for field, total_wh in self._totals_wh.items()}

    def snapshot(self) -> dict[str, Any] | None:
        """None until it has begun."""
        if not self._totals_wh:
            return None
        seen_wh = {name: dict(each) for name, each in self._seen_wh.items()}
        return {"meters_version": _VERSION, "totals": dict(self._totals_wh), "packs": seen_wh}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if it is damaged or of a later release."""
        try:
            if saved["meters_version"] != _VERSION:
                raise ValueError(f"it has meters version {saved['meters_version']}")
            self._totals_wh, self._seen_wh = (
                _readings_wh(saved["totals"]),
                {name: _readings_wh(saved["packs"][name]) for name in self._packs if name in saved["packs"]},
            )
        except (LookupError, TypeError) as error:
            raise ValueError(repr(error)) from None


def _readings_wh(saved: Mapping[str, Any]) -> dict[str, float]:
    return {field: float(saved[field]) for field in _FIELDS}
