"""The Gaussian sum filter against references that share no code with it."""

import numpy as np
import pytest
from scipy.stats import norm

from bms_service.filters.base import begin_step
from bms_service.filters.observation import observe
from bms_service.filters.pieces import lay_out_misses, slice_posterior
from bms_service.filters.state import OFFSET, OHMIC, SOC
from tests.support.bare_filter import CAPACITY_AS, SERIES_OHM, bare_filter, soc_mixture, soc_moments

GRID = np.linspace(-0.5, 1.5, 40_001)


def curve_v(soc, knots, ocv_v):
    slopes = np.diff(ocv_v) / np.diff(knots)
    piece = np.clip(np.searchsorted(knots, soc) - 1, 0, len(slopes) - 1)
    return np.asarray(ocv_v)[piece] + slopes[piece] * (soc - np.asarray(knots)[piece])


def test_on_a_straight_curve_it_is_a_kalman_filter():
    knots = np.linspace(0, 1, 21)
    belief, models = bare_filter(
        knots,
        3 + 1.2 * knots,
        0.6,
        0.1,
        0.01,
        {"resistance_sd_pct": 30},
        resistance_walk_per_root_cycle=0,
    )
    mean, covariance = np.array([0.6, 1.0]), np.diag([0.1**2, 0.3**2])
    random, soc, current_a = np.random.default_rng(1), 0.7, 0.0
    for _ in range(200):
        step_s, before_a, current_a = random.uniform(0.1, 5), current_a, random.uniform(-4, 2)
        soc += current_a * step_s / CAPACITY_AS
        voltage_v = 3 + 1.2 * soc + 1.2 * SERIES_OHM * current_a + random.normal(0, 0.01)
        if random.random() < 0.2:
            voltage_v = np.nan
        belief.step(models, step_s, current_a, np.array([voltage_v]))

        mean[0] += current_a * step_s / CAPACITY_AS
        covariance[0, 0] += ((current_a - before_a) * max(step_s - 1, 0) / CAPACITY_AS) ** 2 / 12
        if not np.isnan(voltage_v):
            loading = np.array([1.2, SERIES_OHM * current_a])
            gain = covariance @ loading / (loading @ covariance @ loading + 0.01**2)
            mean = mean + gain * (voltage_v - 3 - loading @ mean)
            covariance = covariance - np.outer(gain, loading @ covariance)

    (component,) = belief.components[0, : belief.cells["count"][0]]
    assert component["mean"][[SOC, OHMIC]] == pytest.approx(mean, rel=1e-6)
    assert component["covariance"][np.ix_([SOC, OHMIC], [SOC, OHMIC])] == pytest.approx(covariance, rel=1e-4)
    assert belief.cells["soc_high"][0] == pytest.approx(mean[0] + 1.96 * covariance[0, 0] ** 0.5, abs=1e-6)


def test_it_keeps_both_peaks_of_a_grid_filter_until_the_voltage_tells_them_apart():
    knots, ocv_v = [0, 0.35, 0.4, 0.42, 0.55, 0.56, 0.8, 1], [3.0, 3.35, 3.4, 3.6, 3.6, 3.2, 3.44, 4.0]
    belief, models = bare_filter(knots, ocv_v, 0.5, 0.2, 0.02)
    density, moved, random = norm.pdf(GRID, 0.5, 0.2), 0.0, np.random.default_rng(2)
    for step in range(60):
        step_s = 0.0 if step < 4 else 10.0
        moved += 2 * step_s / CAPACITY_AS
        ocv_now_v = curve_v(0.28 + moved, knots, ocv_v) + random.normal(0, 0.02)
        belief.step(models, step_s, 2.0, np.array([ocv_now_v + 2 * SERIES_OHM]))
        density = density * norm.pdf(ocv_now_v, curve_v(GRID + moved, knots, ocv_v), 0.02)
        density /= density.sum()

        weights, means, variances = soc_mixture(belief)
        cumulative = norm.cdf(GRID[:, None] + moved, means, np.sqrt(variances)) @ weights
        if step in (0, 10):  # the first correction is exact; later ones start from Gaussians
            lower_peak = density[GRID < 0.45].sum()
            assert 0.2 < lower_peak < 0.8
            assert density[(GRID > 0.35) & (GRID < 0.5)].sum() < 0.01
            assert np.interp(0.45, GRID, cumulative) == pytest.approx(lower_peak, abs=0.05 if step else 0.005)
        if step in (10, 25, 59):
            low, high = np.interp([0.025, 0.975], density.cumsum(), GRID + moved)
            assert abs(cumulative - density.cumsum()).max() < 0.1
            assert belief.cells["soc"][0] == pytest.approx(density @ GRID + moved, abs=0.02)
            assert belief.cells[["soc_low", "soc_high"]][0].tolist() == pytest.approx((low, high), abs=0.004)
    assert high - low < 0.05


@pytest.mark.parametrize("voltage_v", [2.0, 3.1, 3.3, 3.33, 3.5, 4.6])
def test_one_correction_has_the_exact_moments_even_far_in_a_tail(voltage_v):
    knots, ocv_v = [0, 0.1, 0.3, 0.65, 0.7, 0.97, 1], [2.8, 3.2, 3.29, 3.3, 3.33, 3.34, 3.6]
    belief, models = bare_filter(knots, ocv_v, 0.5, 0.2, 0.01)
    belief.step(models, 0.0, 0.0, np.array([voltage_v]))

    log_density = norm.logpdf(GRID, 0.5, 0.2) + norm.logpdf(voltage_v, curve_v(GRID, knots, ocv_v), 0.01)
    density = np.exp(log_density - log_density.max())
    mean = np.average(GRID, weights=density)
    assert soc_moments(belief) == pytest.approx(
        (mean, np.average((GRID - mean) ** 2, weights=density) ** 0.5), rel=1e-4
    )


def thesis_weights(knots, ocv_v, soc, input_var, noise_var, voltage_v):
    """Alcántara Rojas (2025): each piece's weight, by Gauss-Legendre quadrature over the input noise."""
    nodes, node_weights = np.polynomial.legendre.leggauss(200)
    weights = []
    for piece, slope in enumerate(np.diff(ocv_v) / np.diff(knots)):
        intercept = ocv_v[piece] - slope * knots[piece]
        spread = slope**2 * input_var + noise_var
        centre = (noise_var * soc + slope * input_var * (voltage_v - intercept)) / spread
        half = (knots[piece + 1] - knots[piece]) / 2
        points = knots[piece] + half * (1 + nodes)
        beta = half * node_weights @ norm.pdf(points, centre, np.sqrt(input_var * noise_var / spread))
        weights.append(beta * norm.pdf(voltage_v, slope * soc + intercept, np.sqrt(spread)))
    return np.array(weights)


@pytest.mark.parametrize("voltage_v", [3.55, 3.62, 3.7, 3.8])
def test_the_closed_form_gives_the_weights_of_the_thesis_quadrature(voltage_v):
    """The quadrature fixes the state at its mean, so SOC is known here, and its error is the noise."""
    knots, ocv_v = np.array([-0.5, 0.2, 0.45, 0.5, 0.6, 1.5]), np.array([2.5, 3.55, 3.62, 3.65, 3.75, 4.8])
    belief, (model,) = bare_filter(knots, ocv_v, 0.5, 1e-7, 0.02, {"soc_sd_pct": 10})
    component, work = belief.components[0, 0], belief.works[0]
    begin_step(work, model, 0.0, 0.0)
    view = observe(component, model, work)
    reach = lay_out_misses(component, model, work, view, voltage_v)
    count, likelihood = slice_posterior(belief.slices, model, work, view, reach, 0.02**2)

    expected = thesis_weights(knots, ocv_v, 0.5, 0.1**2, 0.02**2, voltage_v)
    assert likelihood.scale * norm.pdf(likelihood.misfit**0.5) == pytest.approx(expected.sum(), rel=1e-6)
    shares = expected / expected.sum()
    assert belief.slices["weight"][:count] == pytest.approx(shares[shares > 1e-9], rel=1e-4)


def test_a_reading_that_stays_at_zero_speaks_for_a_good_sensor():
    def offset_sd_c(currents_a):
        belief, models = bare_filter(
            [0, 1],
            [3.3, 3.301],
            0.5,
            0.01,
            0.1,
            good_sensor_share=0.4,
            offset_sd_c=0.014,
            doubt_by_start_sd=1e-9,
        )
        for current_a in currents_a:
            belief.step(models, 10.0, current_a, np.array([3.3 + SERIES_OHM * current_a]))
        components = belief.components[0, : belief.cells["count"][0]]
        return np.sqrt(components["weight"] @ components["covariance"][:, OFFSET, OFFSET])

    either_c = np.sqrt(0.4 * 0.0005**2 + 0.6 * 0.014**2)
    assert offset_sd_c([1, 1, 0, -1, 0, 1]) == pytest.approx(either_c, rel=0.05)
    assert offset_sd_c([1, 1, 0, 0, 0, 1]) < 0.45 * either_c
