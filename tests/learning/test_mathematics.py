"""The solver's parts against slow, plain versions."""

import numpy as np
import pytest

from bms_service.cells.stretch import stretched, unstretched
from bms_service.learning.chain import solve_chain
from bms_service.learning.counting import MOVING, Links
from bms_service.learning.plain import Plain
from bms_service.learning.unknowns import AT, Epochs
from bms_service.learning.voltage import VoltageModel
from simulators.homes import Home
from tests.support.homes import moments, pack_for, play


def test_the_chain_is_a_dense_solve():
    chance = np.random.default_rng(0)
    own, ties, sides = chance.uniform(0, 2, 9), chance.uniform(1, 1e4, 8), chance.normal(size=(9, 3))
    steps = np.diff(np.eye(9), axis=0)
    matrix = np.diag(own) + steps.T @ np.diag(ties) @ steps
    inverse = np.linalg.inv(matrix)
    solved, last_var, step_var, log_determinant = solve_chain(own, ties, sides)
    assert solved == pytest.approx(inverse @ sides)
    assert last_var == pytest.approx(inverse[-1, -1])
    assert step_var == pytest.approx(np.diag(steps @ inverse @ steps.T))
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("stretch", [0.95, 1.0, 1.3])
def test_a_stretch_moves_the_steps_and_leaves_the_ends(stretch):
    soc = np.linspace(-0.05, 1.02, 50)
    assert stretched(np.array([0, 0.6, 0.97, 1]), stretch) == pytest.approx([0, 0.6 * stretch, 0.97, 1])
    assert unstretched(stretched(soc, stretch), np.array(stretch))[0] == pytest.approx(soc)


@pytest.fixture(scope="module")
def learnt():
    home = Home(seed=14, step_s=300)
    pack = pack_for(home)
    play(pack, moments(home, 2))
    return pack.learner


def nudged(values, index):
    return values + 1e-7 * np.eye(len(values))[index]


@pytest.mark.parametrize("name", [name for name in AT if name != "top_lag"])
def test_the_derivatives_are_those_of_the_model(learnt, name):
    rows = learnt.frames.rows
    values, soc, epochs = learnt.knowledge.values.copy(), rows["soc"].astype(float), Epochs(rows)
    values[AT["on_charge"]] = values[AT["on_discharge"]] = 0  # the slopes leave these small terms out
    voltage = VoltageModel(Plain(learnt.plain, 20), rows, epochs)
    links = Links(rows, epochs, 0.5, 3.4, values)
    links.drained_h[::7] = 0.5
    response, moves = voltage.respond(values, soc), links.moves(values)
    by_links = np.zeros((len(moves), len(values)))
    by_links[:, MOVING] = links.derivatives(values, moves)
    for index in range(len(values))[AT[name]]:
        moved_v = (response.residual_v - voltage.respond(nudged(values, index), soc).residual_v) / 1e-7
        kept = ~response.on_knee
        assert moved_v[kept] == pytest.approx(response.derivatives[kept, index], abs=1e-4)
        assert (links.moves(nudged(values, index)) - moves) / 1e-7 == pytest.approx(
            by_links[:, index], abs=1e-5
        )
