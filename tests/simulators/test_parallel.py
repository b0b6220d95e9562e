import itertools

import numpy as np
import pytest

from simulators.pack import SimulatedPack
from simulators.parallel import run_parallel


def test_packs_in_parallel_share_a_voltage_and_the_fuller_one_gives_more():
    packs = [SimulatedPack("nmc", soc_pct=soc_pct, seed=seed) for seed, soc_pct in enumerate((70, 80))]
    moments = list(itertools.islice(run_parallel(packs, "markov", step_s=20), 1, 60))
    first, last = ([reading.truth for reading in moment] for moment in (moments[0], moments[-1]))
    assert first[1].current_a < first[0].current_a < 0
    assert 0 < last[1].soc_pct - last[0].soc_pct < 0.7 * (first[1].soc_pct - first[0].soc_pct)
    assert all(one.voltage_v == pytest.approx(other.voltage_v, abs=0.06) for one, other in moments)


def test_no_pack_is_driven_past_its_ends_in_a_whole_cycle():
    packs = [SimulatedPack("lfp", soc_pct=30, seed=seed) for seed in range(3)]
    moments = list(itertools.islice(run_parallel(packs, "markov", step_s=60), 200))
    cells_v = np.array([[reading.cell_voltages_v for reading in moment] for moment in moments])
    socs_pct = np.array([[reading.truth.soc_pct for reading in moment] for moment in moments])
    assert 2.4 < cells_v.min() < cells_v.max() < 3.7
    assert (socs_pct.min(axis=0) < 15).all()
    assert (socs_pct.max(axis=0) > 95).all()
