"""Most samples are settled by one compiled call, which must leave the guard as the full checks would."""

import itertools

import numpy as np

from bms_service import Pack
from bms_service.safety import guard
from simulators.pack import SimulatedPack
from simulators.runs import run_cycle


def test_the_short_way_and_the_long_way_agree(monkeypatch):
    readings = list(itertools.islice(run_cycle(SimulatedPack("nmc", series=4, capacity_ah=50), "dst"), 600))
    first_look, were_believed = guard.first_look, []

    def states(may_settle):
        def look(*arguments):
            found = first_look(*arguments[:-1], arguments[-1] and may_settle)
            were_believed.append(found[0])
            return found

        monkeypatch.setattr(guard._FIRST_LOOK, "call", look)
        pack = Pack("nmc", series=4, capacity_ah=50)
        for at, each in enumerate(readings):
            jump_v = 0.4 * (300 < at < 330)
            estimate = pack.step(each.time_s, each.current_a, np.array(each.cell_voltages_v, float) + jump_v)
            yield (estimate.status == "ok", *pack._guard._string.states.item())

    short = list(states(may_settle=True))
    assert np.mean(were_believed) > 0.8
    assert not any(state[0] for state in short[305:325])
    np.testing.assert_array_equal(short, list(states(may_settle=False)))
