"""The bootstrap particle filter, over the model's whole state.

The cloud is reported, and saved, as the Gaussian with its moments. When anything else changes that Gaussian,
as a gap or a restart does, the cloud is drawn from it afresh.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bms_service.cells.curves import Floats
from bms_service.filters.base import Filter, begin_step
from bms_service.filters.circuit import clip, find_piece, share_of_piece
from bms_service.filters.compiled import Record, Records, allocating_kernel, inlined, kernel
from bms_service.filters.motion import charge_weight
from bms_service.filters.observation import View, curve_position, knot_voltage_v, observe
from bms_service.filters.rivals.shared import reading_var, settle_doubt, take_first_guesses, take_one_gaussian
from bms_service.filters.state import CHARGE_GAIN, CURVE_ERROR, LOCAL_ERROR, OFFSET, SOC, STATES
from bms_service.filters.summary import summarise

# In a component's order, numba would take a component for a kind of particle, and warn of it.
PARTICLE = np.dtype([("mean", "f8", STATES), ("weight", "f8")], align=True)
CLOUD = np.dtype([("reported_var", "f8"), ("age_s", "f8")], align=True)

_RESAMPLE_UNDER = 0.85
_TAIL_DEGREES = 8.0  # Student's t, so that one wild reading cannot leave a single particle alive


class ParticleSettings(NamedTuple):
    noise_scale: float = 1.0
    """Times the model's variance of one reading."""
    start_walk_per_root_hour: float = 0.0
    """Process noise on SOC that starts large and decays, to recover from a wrong start."""
    start_s: float = 200.0
    roughening: float = 0.3
    """After resampling, the share of the cloud's spread that is drawn afresh."""


@allocating_kernel
def _scatter(particles: Records, component: Record, share: float, random: Any) -> None:
    """Draw `share` of each particle's deviation from the Gaussian, which keeps the cloud's moments."""
    factor = np.zeros((STATES, STATES))  # Cholesky's, tolerant of entries that are known exactly
    for i in range(STATES):
        for j in range(i + 1):
            rest = component.covariance[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            least = 1e-9 * component.covariance[i, i]
            factor[i, j] = math.sqrt(max(rest, least)) if i == j else rest / factor[j, j]
    kept, normals = math.sqrt(1 - share**2), np.empty(STATES)
    for particle in particles:
        particle.weight = 1 / len(particles)
        for i in range(STATES):
            normals[i], fresh = random.standard_normal(), 0.0
            for j in range(i + 1):
                fresh += factor[i, j] * normals[j]
            particle.mean[i] = (
                component.mean[i] + kept * (particle.mean[i] - component.mean[i]) + share * fresh
            )


@allocating_kernel
def _move(particles: Records, motion: Record, weight_of_charge: float, walk_var: float, random: Any) -> None:
    for particle in particles:
        state = particle.mean
        state[CHARGE_GAIN] = clip(state[CHARGE_GAIN], 0.25, 5.0)
        state[SOC] += (
            weight_of_charge * state[CHARGE_GAIN] * (motion.charge_soc - state[OFFSET] * motion.hours)
        )
    for i in range(STATES):
        sd = math.sqrt(motion.noise[i] + (walk_var if i == SOC else 0.0))
        for particle in particles:
            particle.mean[i] = (
                motion.decay[i] * particle.mean[i] + motion.input[i] + sd * random.standard_normal()
            )


@inlined
def _voltage_v(particle: Record, model: Record, work: Record, view: View) -> float:
    position = curve_position(particle, model, work)
    piece = find_piece(model, position)
    below_v = knot_voltage_v(particle, model, work, piece)
    above_v = knot_voltage_v(particle, model, work, piece + 1)
    state = particle.mean
    error = work.tuning.error_share * (state[LOCAL_ERROR] + state[CURVE_ERROR])
    offset_v = view.series_ohm * state[OFFSET] * model.capacity_as / 3600
    curve_v = below_v + share_of_piece(model, piece, position) * (above_v - below_v)
    voltage_v: float = curve_v + view.error_v * error - offset_v
    return voltage_v


@kernel
def _weigh(
    particles: Records, cell: Record, model: Record, work: Record, view: View, noise_scale: float
) -> float:
    """Returns the effective share of the particles."""
    white_var = noise_scale * reading_var(model, work, view, work.terminal.freshness)
    total = squares = cell.predicted_v = 0.0
    for index in range(len(particles)):
        particle = particles[index]
        voltage_v = _voltage_v(particle, model, work, view)
        cell.predicted_v += particle.weight * voltage_v
        distance = (cell.voltage_v - voltage_v) ** 2 / white_var
        particle.weight *= (1 + distance / _TAIL_DEGREES) ** (-(_TAIL_DEGREES + 1) / 2)
        total += particle.weight
    for index in range(len(particles)):
        particles[index].weight /= total
        squares += particles[index].weight ** 2
    return 1 / (squares * len(particles))


@kernel
def _take_moments(component: Record, particles: Records) -> None:
    mean, covariance = component.mean, component.covariance
    for i in range(STATES):
        total = 0.0
        for index in range(len(particles)):
            total += particles[index].weight * particles[index].mean[i]
        mean[i] = total
        for j in range(i + 1):
            total = 1e-16 if i == j else 0.0
            for index in range(len(particles)):
                state = particles[index].mean
                total += particles[index].weight * (state[i] - mean[i]) * (state[j] - mean[j])
            covariance[i, j] = covariance[j, i] = total


@allocating_kernel
def _resample(particles: Records, start: float) -> None:
    """Systematically: evenly spaced picks, from one random start."""
    parents, parent, reached = particles.copy(), 0, particles[0].weight
    for index in range(len(particles)):
        while reached < (index + start) / len(particles) and parent < len(particles) - 1:
            parent += 1
            reached += parents[parent].weight
        particles[index] = parents[parent]


@allocating_kernel
def _step(
    cells: Records,
    components: Records,
    clouds: Records,
    swarm: Records,
    models: Records,
    works: Records,
    step_s: float,
    current_a: float,
    voltages_v: Floats,
    random: Any,
    noise_scale: float,
    start_walk_per_root_hour: float,
    start_s: float,
    roughening: float,
) -> None:
    model, work = models[0], works[0]
    begin_step(work, model, step_s, current_a)
    for index in range(len(cells)):
        cell, component, cloud, particles = cells[index], components[index, 0], clouds[index], swarm[index]
        is_measured = not math.isnan(voltages_v[index])
        take_one_gaussian(cell, components[index], voltages_v[index])
        if is_measured:
            take_first_guesses(cell, components[index], model, work)
            if cell.doubt > 0:
                settle_doubt(cell, component, model, work, 1.0)
        if component.covariance[SOC, SOC] != cloud.reported_var:
            _scatter(particles, component, 1.0, random)
            cloud.age_s = 0.0
        walk = start_walk_per_root_hour * math.exp(-cloud.age_s / start_s)
        _move(particles, work.motion, charge_weight(cell, model), walk**2 * work.motion.hours, random)
        cloud.age_s += step_s
        effective_share = 1.0
        if is_measured:
            view = observe(component, model, work)
            effective_share = _weigh(particles, cell, model, work, view, noise_scale)
        _take_moments(component, particles)
        if effective_share < _RESAMPLE_UNDER:
            _resample(particles, random.random())
            _scatter(particles, component, roughening, random)
        component.mean[CHARGE_GAIN] = clip(component.mean[CHARGE_GAIN], 0.25, 5.0)
        cloud.reported_var = component.covariance[SOC, SOC]
        summarise(cell, components[index], model, work)


class ParticleFilter(Filter):
    """Seeded, so that the same log gives the same estimates."""

    settings = ParticleSettings(noise_scale=16.0, start_walk_per_root_hour=0.1, start_s=200.0, roughening=0.1)

    def __init__(self, *arguments: Any, particle_count: int = 200, seed: int = 0, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._clouds = np.zeros(len(self.cells), CLOUD)
        self._swarm = np.zeros((len(self.cells), particle_count), PARTICLE)
        self._random = np.random.default_rng(seed)

    def step(self, models: Records, step_s: float, current_a: float, voltages_v: Floats) -> None:
        belief = (self.cells, self.components, self._clouds, self._swarm)
        _step(*belief, models, self.works, step_s, current_a, voltages_v, self._random, *self.settings)
