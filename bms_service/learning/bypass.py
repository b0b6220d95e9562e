"""Notices charge that moves past the sensor, as from a charger or a load that is wired to the battery itself.

The count's noise is measured from what a solve leaves over. A solve that trusts the count bends the model
instead and leaves nothing, so a far noisier count must be tried outright.
"""

from dataclasses import replace

from bms_service.learning.frames import Frames
from bms_service.learning.knowledge import Knowledge
from bms_service.learning.sitting import smoother_for
from bms_service.learning.smoother import Smoother, Solution

# Variances over a usual sensor's. Real packs show 1 to 3.
_TRIED_NOISE, _FOUND_NOISE = 40.0, 10.0
_TURNS, _ROUNDS, _LENIENCY = 4, 14, 2.0
_LEAST_LEAD = 3.0  # in the logarithm of the evidence


def look_for_bypass(
    smoother: Smoother, solution: Solution, frames: Frames, known: Knowledge
) -> Smoother | None:
    """Once a day. Gives a smoother with a noisy count, if that explains the frames better."""
    if known.counting_noise > _FOUND_NOISE or (known.studies + 1) % _TURNS:
        return None
    noisy = replace(known, counting_noise=_TRIED_NOISE)
    rival = smoother_for(smoother.voltage.plain, frames, noisy, smoother.prior)
    cost = rival.solve(solution.guess, _ROUNDS, _LENIENCY).cost
    return rival if cost < solution.cost - _LEAST_LEAD else None
