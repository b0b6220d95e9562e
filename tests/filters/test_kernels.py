"""Each kernel against a slow, plain version of its equation."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from bms_service.cells.files import load_cell
from bms_service.cells.model import CellModel
from bms_service.filters import state
from bms_service.filters.base import begin_step
from bms_service.filters.circuit import blend_currents
from bms_service.filters.gaussian_sum import GaussianSumFilter
from bms_service.filters.motion import predict
from bms_service.filters.normal import cumulative_and_density, exp_of_small, log_of_ratio, mills_ratio
from bms_service.filters.observation import condition, knot_voltage_v, observe
from bms_service.filters.pieces import Line, lay_out_misses, straight_posterior, straighten
from bms_service.filters.reduction import reduce
from bms_service.filters.state import COMPONENT, JUDGED_STATES, SOC, STATES
from bms_service.filters.summary import soc_interval


def random_components(count, seed=0):
    random = np.random.default_rng(seed)
    components = np.zeros(count, COMPONENT)
    components["weight"] = random.dirichlet(np.ones(count))
    components["mean"] = random.uniform(0.3, 0.9, (count, STATES))
    roots = random.normal(0, 0.02, (count, STATES, STATES))
    components["covariance"] = roots @ roots.transpose(0, 2, 1) + 1e-5 * np.eye(STATES)
    return components


@pytest.fixture
def loaded():
    """A work space and a model, a little way into a discharge."""
    models = CellModel(load_cell("panasonic-18650pf")).at(7.0)
    belief = GaussianSumFilter(models, 1)
    begin_step(belief.works[0], models[0], 30.0, -3.0)
    return belief.works[0], models[0]


def test_prediction(loaded):
    work, model = loaded
    (component,) = random_components(1)
    mean, covariance = component["mean"].copy(), component["covariance"].copy()
    predict(component, work["motion"], 1.0)

    motion = work["motion"]
    moved = -3.0 * 30 / model["capacity_as"] - mean[state.OFFSET] * 30 / 3600
    counting = np.eye(STATES)
    counting[SOC, [state.CHARGE_GAIN, state.OFFSET]] = moved, -mean[state.CHARGE_GAIN] * 30 / 3600
    expected = motion["decay"] * mean + motion["input"]
    expected[SOC] += mean[state.CHARGE_GAIN] * moved
    decayed = np.outer(motion["decay"], motion["decay"]) * covariance + np.diag(motion["noise"])
    assert component["mean"] == pytest.approx(expected, rel=1e-12)
    assert component["covariance"] == pytest.approx(counting @ decayed @ counting.T, abs=1e-14)


def test_the_rank_two_update_is_a_kalman_update_of_the_whole_state(loaded):
    work, model = loaded
    components, probe = random_components(1), np.zeros(1, COMPONENT)
    mean, covariance = components["mean"][0].copy(), components["covariance"][0].copy()
    probe["mean"], probe["covariance"] = mean, np.eye(STATES)
    view = observe(probe[0], model, work)  # with a unit covariance, the work space holds the loadings
    position, linear = (
        work["along_curve"].copy(),
        work["along_voltage"] + view.coupling_v * work["along_curve"],
    )

    view, (part,) = observe(components[0], model, work), np.zeros(1, state.SLICE)
    likelihood = straight_posterior(part, view, Line(0.01, 0.8 + view.coupling_v, 0.0), 1e-5)
    condition(components[0], work, view, part, 1e-5)

    loading = 0.8 * position + linear
    variance = loading @ covariance @ loading + 1e-5
    gain = covariance @ loading / variance
    assert likelihood == pytest.approx((variance**-0.5, 0.01**2 / variance))
    assert components["mean"][0] == pytest.approx(mean + 0.01 * gain)
    assert components["covariance"][0] == pytest.approx(
        covariance - variance * np.outer(gain, gain), abs=1e-14
    )


def plain_reduction(parts, most):
    def merged(first, second):
        weight = first[0] + second[0]
        mean = (first[0] * first[1] + second[0] * second[1]) / weight
        return (
            weight,
            mean,
            sum(w * (s + np.outer(m - mean, m - mean)) for w, m, s in (first, second)) / weight,
        )

    def size(part):
        return part[0] * np.linalg.slogdet(part[2][:JUDGED_STATES, :JUDGED_STATES])[1]

    while len(parts) > most:
        pairs = [(i, j) for i in range(len(parts)) for j in range(i)]
        i, j = min(
            pairs,
            key=lambda p: size(merged(parts[p[0]], parts[p[1]])) - size(parts[p[0]]) - size(parts[p[1]]),
        )
        parts = [merged(parts[i], parts[j]), *(part for k, part in enumerate(parts) if k not in (i, j))]
    return parts


def test_reduction_merges_by_runnalls_cost(loaded):
    work, _ = loaded
    work["tuning"]["merge_cost"] = 0
    components = random_components(14)
    expected = plain_reduction(
        [(c["weight"], c["mean"].copy(), c["covariance"].copy()) for c in components], 3
    )
    assert reduce(components, 14, 3, work) == 3
    for component, part in zip(
        np.sort(components[:3], order="weight"), sorted(expected, key=lambda p: p[0]), strict=True
    ):
        for name, value in zip(COMPONENT.names, part, strict=True):
            assert component[name] == pytest.approx(value)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("guesses", [(0.0, 0.5), (1.0, 0.0), (0.5, 1.0)])
def test_quantiles_are_the_mixtures_own(seed, guesses):
    components = random_components(4, seed)
    components["covariance"] *= 10.0 ** -(seed % 5)
    weights, means, sds = (
        components["weight"],
        components["mean"][:, SOC],
        components["covariance"][:, SOC, SOC] ** 0.5,
    )
    expected = [
        brentq(lambda soc, share: weights @ norm.cdf(soc, means, sds) - share, -1, 2, args=(share,))
        for share in (0.025, 0.975)
    ]
    assert soc_interval(components, 4, 0.0, *guesses, 0.0) == pytest.approx(np.clip(expected, 0, 1), abs=2e-5)


def test_the_series_are_as_exact_as_the_library():
    for x in np.concatenate([np.linspace(-0.15, 0.15, 301), [-30.0, 5.0]]):
        assert exp_of_small(x) == pytest.approx(np.exp(x), rel=1e-15, abs=0)
        assert log_of_ratio(3 * np.exp(x), 3.0) == pytest.approx(x, rel=1e-15, abs=5e-16)


def test_the_normal_tables():
    for x in np.linspace(-7, 7, 301):
        assert cumulative_and_density(x)[0] == pytest.approx(norm.cdf(x), abs=1e-7)
    for x in (0.0, 1.0, 8.0, 24.9, 25.1, 300.0):
        assert mills_ratio(x) == pytest.approx(np.exp(norm.logsf(x) - norm.logpdf(x)), rel=1e-9)


@pytest.mark.parametrize("current_a", [-30.0, -4.0, -0.2, 1.0, 9.0])
def test_the_fuzzy_blend(loaded, current_a):
    _, model = loaded
    shares = np.zeros(len(model["set_current_a"]))
    blend_currents(model, current_a, shares)

    centres_a, spreads_a = (
        model[name][: model["current_sets"]] for name in ("set_current_a", "set_spread_a")
    )
    own = centres_a * current_a > 0
    distance = (abs(current_a) - abs(centres_a)) / spreads_a
    is_highest = abs(centres_a) == abs(centres_a[own]).max()
    expected = own * np.where(is_highest, 1 / (1 + np.exp(-2 * (distance + 1))), np.exp(-(distance**2) / 2))
    assert shares[: len(expected)] == pytest.approx(expected / expected.sum())


def test_a_step_takes_whole_numbers_and_any_layout_of_voltages():
    models = CellModel(load_cell("inr18650-20r")).at(25.0)
    plain, odd = GaussianSumFilter(models, 3), GaussianSumFilter(models, 3)
    table_v = np.array([[3.5, 3.75], [3.625, 3.5], [3.75, 3.625]])
    for step_s, current_a, voltages_v in ((1, -2, table_v[:, 0]), (0.5, -1.5, table_v[:, 1].astype("f4"))):
        odd.step(models, step_s, current_a, voltages_v)
        plain.step(models, float(step_s), float(current_a), np.array(voltages_v, float))
    assert odd.cells.tobytes() == plain.cells.tobytes()
    assert odd.works["drive"]["current_a"][0] == -1.5


@pytest.mark.parametrize("knot_count", [2, 7, 21])
@pytest.mark.parametrize(("soc", "sd"), [(0.02, 0.05), (0.5, 0.02), (0.5, 0.3), (0.99, 0.01)])
def test_knots_taken_several_at_a_time_give_the_plain_misses_and_bend(loaded, knot_count, soc, sd):
    work, model = loaded[0], loaded[1].copy()
    model["knots"], model["soc"] = knot_count, 0.0
    model["soc"][:knot_count] = np.linspace(0, 1, knot_count)
    component = random_components(1)[0]
    component["mean"][SOC], component["covariance"] = soc, sd**2 * np.eye(STATES)
    view = observe(component, model, work)
    reach = lay_out_misses(component, model, work, view, 3.6)
    line = straighten(model, work, view, reach, 3.6)

    knots = np.arange(reach.first, reach.last + 2)
    shifts = model["soc"][knots] - view.position
    curve_v = np.array([knot_voltage_v(component, model, work, knot) for knot in knots])
    misses_v = 3.6 - view.offset_v - view.coupling_v * shifts - curve_v
    nearness = np.maximum(1 - shifts**2 / view.position_var / 16, 0) ** 4
    assert work["miss_v"][knots] == pytest.approx(misses_v)
    assert line.bend_v == pytest.approx(
        max(nearness * abs(misses_v - line.innovation_v + line.slope_v * shifts))
    )
