"""What is expected of the load to come, whether it was learnt or given."""

from typing import Any, NamedTuple

from bms_service.prediction.load.chain import Chain
from bms_service.prediction.load.history import Tier
from bms_service.prediction.load.today import Today


class Pattern(NamedTuple):
    record: Tier
    """The steps that paths are drawn from."""
    mean: float
    """The C-rate to expect, at the record's voltage."""
    doubt: float = 0.0
    """How far the true mean may be from that, as a deviation in the logarithm of the discharge."""
    holds_power: float = 0.0
    """The chance that the current rises as the voltage falls."""
    period: int | None = None
    """In steps. The record is then whole periods, and the future begins where a period does."""
    chain: Chain | None = None
    """None for a load that the caller gave."""
    peak_s: float = 0.0
    """How long a peak lasts, which steps longer than that do not show."""
    today: Today | None = None
    """Only for a record of whole days."""

    def described(self, capacity_ah: float) -> dict[str, Any] | None:
        """The `load_chain` of the `forecast` message."""
        if self.chain is None:
            return None
        return {
            "order": self.chain.order,
            "levels": (self.chain.levels * capacity_ah).round(4).tolist(),
            "transitions": self.chain.transitions.round(4).tolist(),
            "step_s": self.record.step_s,
            "period_s": self.period and self.period * self.record.step_s,
        }
