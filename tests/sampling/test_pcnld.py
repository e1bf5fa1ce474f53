import numpy as np
import pytest
import scipy.linalg
from toy_models import Affine, Banana, make_potential

from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.moves import langevin
from parallel_repcnld.sampling.records import SwapTuning, Target, Tuning


class GivenNoise:
    def __init__(self, noise):
        self.standard_normal = lambda _: noise


def test_unadjusted_step_is_the_published_formula():
    mean, covariance = np.array([1.0, -2.0]), np.array([[2.0, 0.6], [0.6, 0.5]])
    step_size, temperature, noise = 0.03, 4.0, np.array([0.4, -1.1])
    potential = make_potential(Banana(), [1.0], 0.5, Prior(mean, covariance, 2))
    state = potential.with_gradient(potential.state_at(np.array([0.3, 0.9])))
    how = Target(potential, temperature, True), Tuning(step_size, Metric.identity(2))

    xi, beta = state.xi, 2 * np.sqrt(2 * step_size) / (2 + step_size)
    rho = np.sqrt(1 - beta**2)
    gradient = (xi[0] + xi[1] ** 2 - 1) / 0.25 * np.array([1, 2 * xi[1]])
    expected = rho * xi + (1 - rho) * (mean - covariance @ gradient)
    expected += beta * temperature**0.5 * scipy.linalg.cholesky(covariance, lower=True) @ noise
    assert paper.langevin(GivenNoise(noise), state, *how)[0].xi == pytest.approx(expected)


def test_acceptance_does_not_fall_as_uninformed_modes_are_added():
    def rate(size):
        potential = make_potential(Affine(np.eye(2, size)), [1.0, 1.0], 0.5, size=size)
        how = Target(potential, 1.0, False), Tuning(0.3, Metric.identity(size))
        random = np.random.default_rng(0)
        state, accepted = potential.with_gradient(potential.state_at(np.zeros(size))), []
        for _ in range(3000):
            state, info = langevin.step(random, state, *how)
            accepted.append(info.accepted)
        return np.mean(accepted)

    few, many = rate(2), rate(2000)
    assert 0.4 < few < 0.9
    assert many == pytest.approx(few, abs=4 * np.sqrt(2 * 0.25 / 1500))


def squared_errors(step_sizes, noise_scale, swaps_on_grid, paths=200, duration=0.4, fine_steps=512):
    """Two swapping replicas against a fine Euler–Maruyama solution of their SDE.

    Both get the same Brownian increments, and the same times and uniforms for swaps. As in
    the theorem, a swap exchanges the temperatures of the two particles.
    """
    random = np.random.default_rng(5)
    potential = make_potential(Banana(0.3), [1.0], 0.8)
    rule, fine_step = SwapTuning(1.0, 2.0), duration / fine_steps

    def gradient_and_energy(z):
        residual = (z[0] + 0.3 * z[1] ** 2 - 1) / 0.64
        return z + residual * np.array([1, 0.6 * z[1]]), 0.5 * z @ z + 0.32 * residual**2

    def euler(z, temperature, increment, step):
        return z - step * gradient_and_energy(z)[0] + np.sqrt(2 * temperature) * increment

    def ours(z, temperature, increment, step):
        how = Target(potential, temperature, True), Tuning(step, Metric.identity(2))
        noise = GivenNoise(noise_scale * increment / np.sqrt(step))
        return paper.langevin(noise, potential.state_at(z), *how)[0].xi

    def path(move, stride, increments, thresholds):
        particles, cold = np.array([[0.5, 0.5], [-0.5, 1.0]]), 0
        for first in range(0, fine_steps, stride):
            summed = increments[first : first + stride].sum(axis=0)
            for i in (0, 1):
                particles[i] = move(particles[i], 1.0 + (i != cold), summed[i], stride * fine_step)
            for threshold in filter(np.isfinite, thresholds[first : first + stride]):
                energies = [gradient_and_energy(particles[i])[1] for i in (cold, 1 - cold)]
                cold = 1 - cold if threshold < paper.log_swap_rate(*energies, rule) else cold
        return particles

    errors = np.zeros(len(step_sizes))
    for _ in range(paths):
        increments = random.normal(size=(fine_steps, 2, 2)) * np.sqrt(fine_step)
        is_tried = random.random(fine_steps) < 5 * fine_step
        if swaps_on_grid:
            is_tried = np.arange(1, fine_steps + 1) % round(max(step_sizes) / fine_step) == 0
        thresholds = np.where(is_tried, -random.exponential(size=fine_steps), np.inf)
        exact = path(euler, 1, increments, thresholds)
        for i, step in enumerate(step_sizes):
            errors[i] += np.sum(
                (path(ours, round(step / fine_step), increments, thresholds) - exact) ** 2
            )
    return errors / paths


def error_order(noise_scale=1.0, swaps_on_grid=True):
    step_sizes = 0.1 / 2 ** np.arange(5)
    errors = squared_errors(step_sizes, noise_scale, swaps_on_grid)
    order = np.polyfit(np.log(step_sizes), np.log(errors), 1)[0]
    print(f"order {order:.2f}, errors {errors}")
    return order


@pytest.mark.slow
def test_mean_squared_error_falls_at_least_linearly_in_the_step_size():
    assert error_order() >= 1


@pytest.mark.slow
def test_it_does_not_with_the_wrong_noise():
    assert error_order(noise_scale=0.5**0.5) < 0.5


@pytest.mark.slow
def test_it_falls_more_slowly_if_the_sde_swaps_between_steps():
    """The two paths then judge a swap at states √δ apart."""
    assert 0.25 < error_order(swaps_on_grid=False) < 1
