"""A load that is wired to the battery itself, past the sensor."""

import numpy as np
import pytest

from simulators.homes import Home
from tests.learning.home import as_stored
from tests.support.homes import column, errors_pct, moments, pack_for

pytestmark = pytest.mark.xdist_group("homes")


def unseen_a(time_s):
    """On two evenings in five."""
    return -8.0 * (time_s // 86_400 % 5 in (1, 2)) * (time_s % 86_400 > 18 * 3600)


@pytest.mark.parametrize(("chemistry", "seed"), [("lfp", 51), ("nmc", 52)])
def test_it_is_named_and_the_interval_allows_for_it(chemistry, seed):
    home = Home(chemistry=chemistry, series=1, sun_c_rate=0.18, step_s=300, seed=seed)
    pack, lived = pack_for(home), moments(home, 14)
    estimates = [
        pack.step(r.time_s, r.current_a - unseen_a(r.time_s), r.cell_voltages_v, r.temperatures_c)
        for r in (moment.reading for moment in lived)
    ]
    assert "uncounted_current" in [each["kind"] for each in estimates[-1].findings]
    assert estimates[-1].capacity_ah == pytest.approx(lived[-1].usable_ah, rel=0.12)
    truth = column(estimates, "soc_pct") - errors_pct(estimates, lived)
    holds = (column(estimates, "soc_low_pct") <= truth) & (truth <= column(estimates, "soc_high_pct"))
    assert np.mean(holds[7 * 288 :]) > 0.75
    restored = pack_for(home)
    restored.restore(as_stored(pack), 60)
    assert restored.learner.knowledge.counting_noise == pack.learner.knowledge.counting_noise


def test_a_sensor_that_sees_all_is_not_blamed(estimates):
    assert all(each["kind"] != "uncounted_current" for estimate in estimates for each in estimate.findings)
