"""A pack of 100 Ah that is told a story, one steady stretch after another."""

import numpy as np
import orjson

from bms_service import Pack


class Bench:
    def __init__(self, cell, soc_pct, series=4, **settings):
        self.pack = Pack(cell, series=series, capacity_ah=100, initial_soc_pct=soc_pct, **settings)
        self.time_s = 0.0
        self._chance = np.random.default_rng(0)

    def run(self, seconds, current_a, cells_v=None, probes_c=(20,), *, pack_v=None, step_s=5):
        """The last estimate. The cells' readings have a little noise, as live ones do."""
        for _ in range(round(seconds / step_s)):
            self.time_s += step_s
            read_v = cells_v and np.array(cells_v, float) + self._chance.normal(0, 0.0005, len(cells_v))
            estimate = self.pack.step(self.time_s, current_a, read_v, probes_c, pack_v)
        return estimate

    def restart(self, away_s):
        saved = orjson.loads(orjson.dumps(self.pack.snapshot(), option=orjson.OPT_SERIALIZE_NUMPY))
        self.pack = Pack.from_settings(self.pack.settings)
        self.pack.restore(saved, away_s)
        self.time_s += away_s or 0.0


def kinds(estimate):
    return [(finding["kind"], finding["cell"]) for finding in estimate.findings]
