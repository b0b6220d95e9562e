"""The per-cell payloads against a plain version, made from the estimate's own arrays."""

import json
import math

import numpy as np
import pytest

from bms_service import Pack
from bms_service.bookkeeping.cell_messages import _FIELDS
from bms_service.filters.state import SOC


def plain(estimate, belief, cell):
    values = {name: getattr(estimate.cells, name)[cell] for name in _FIELDS}
    components = belief.components[cell, : belief.cells["count"][cell]]
    mixture = {
        "weights": components["weight"].round(6).tolist(),
        "means_pct": (100 * components["mean"][:, SOC]).round(3).tolist(),
        "deviations_pct": (100 * np.sqrt(components["covariance"][:, SOC, SOC])).round(4).tolist(),
    }
    return {name: None if math.isnan(v) else v for name, v in values.items()} | {"soc_mixture": mixture}


@pytest.mark.parametrize("cells_v", [[3.29], [3.29, 3.1, None, 3.3123456789]])
def test_each_cell_gets_its_own_figures_and_as_many_components_as_it_has(cells_v):
    pack = Pack("lfp", series=len(cells_v), capacity_ah=100)
    for time_s in range(20):
        estimate = pack.step(time_s, -1.0, cells_v)
    belief = pack._memory.belief
    assert len(cells_v) == 1 or len(set(belief.cells["count"])) > 1
    heard = ["degraded" if is_degraded else "ok" for is_degraded in estimate.cells.is_degraded]
    for each, statuses in ((estimate, heard), (pack.stale_estimate(600), ["stale"] * len(cells_v))):
        assert [json.loads(payload) for payload in pack.cell_payloads(each, 1.5)] == [
            {"time": 1.5, "status": status} | plain(each, belief, cell)
            for cell, status in enumerate(statuses)
        ]
