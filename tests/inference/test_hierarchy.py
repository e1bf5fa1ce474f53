"""The law of w given θ, and θ's marginal, against the dense formulas of a linear model."""

import numpy as np
import pytest
from funnel_models import GROUPS, RATE, READINGS, Scaled, linearised, potential_of
from scipy import optimize, stats

from parallel_repcnld.inference.hierarchy import marginal
from parallel_repcnld.inference.hierarchy.conditional import Hierarchy
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.inference.noise.multivariate_student import MultivariateStudentLikelihood

ANCHOR = [0.3, -0.2, 0.5, -1.0, 0.4]
THETAS = np.array([[0.0, 0.0, 0.0], [1.0, -2.0, 0.5], [-1.5, 1.0, -12.0]])
NOISES = {
    "gaussian": ReadingsLikelihood,
    "student": lambda *given: ReadingsLikelihood(*given, degrees=4),
    "shared factor": lambda *given: MultivariateStudentLikelihood(*given, np.eye(3), 4),
}


def hierarchy_of(count=3, noise="gaussian", *tempering):
    potential = potential_of(Scaled(count=count), count, NOISES[noise])
    return Hierarchy(linearised(potential, ANCHOR), potential, *tempering)


def dense(theta, count):
    """The map from w to the readings, and their noise."""
    matrix = np.exp(RATE * theta[0]) * Scaled(count=count).matrix
    return matrix, 0.5 * np.exp(0.6 * theta[1:])[GROUPS[-count:]]


def exact_energy(theta, count=3):
    matrix, sd = dense(theta, count)
    law = stats.multivariate_normal(cov=matrix @ matrix.T + np.diag(sd**2))
    return 0.5 * theta @ theta - law.logpdf(READINGS[-count:])


@pytest.mark.parametrize("count", [2, 3])  # no more rows than columns, and more
@pytest.mark.parametrize("temperature, prior_weight", [(1, 1), (3, 1), (3, 1 / 3)])
def test_w_given_theta(count, temperature, prior_weight):
    hierarchy, v = hierarchy_of(count, "gaussian", temperature, prior_weight), np.eye(5)[:2]
    for theta in THETAS:
        law, (matrix, sd) = hierarchy.given(theta), dense(theta, count)
        weighted = matrix.T / sd**2 / temperature
        covariance = np.linalg.inv(prior_weight * np.eye(2) + weighted @ matrix)
        root = np.array([law.colour(each) - law.mean for each in v])[:, :2].T
        assert law.mean == pytest.approx([*covariance @ weighted @ READINGS[-count:], *theta])
        assert root @ root.T == pytest.approx(covariance)
        assert np.exp(law.log_volume) == pytest.approx(prior_weight * np.linalg.det(root))
        assert law.whiten(law.colour(v[1])) == pytest.approx(v[1], abs=1e-9)
        assert law.whiten_gradient(np.arange(5.0)) == pytest.approx([*root[1], 0, 0, 0])


@pytest.mark.parametrize("count", [2, 3])
def test_the_marginal_of_theta(count):
    hierarchy = hierarchy_of(count)
    gaps = [hierarchy.given(each).energy - exact_energy(each, count) for each in THETAS]
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("noise", NOISES)
def test_the_marginal_s_gradient(noise):
    hierarchy = hierarchy_of(3, noise)
    by_differences = optimize.approx_fprime(THETAS[1], lambda at: hierarchy.given(at).energy)
    found = marginal.gradient(hierarchy, hierarchy.given(THETAS[1]))
    assert found == pytest.approx(by_differences, abs=1e-5)


def test_the_marginal_s_peak_and_spread():
    hierarchy = hierarchy_of()
    theta = marginal.peak(hierarchy, THETAS[2]).theta
    assert theta == pytest.approx(optimize.minimize(exact_energy, THETAS[0]).x, abs=2e-3)
    second = sum(exact_energy(theta + each * np.eye(3)[0]) for each in (-1e-3, 1e-3))
    curvature = (second - 2 * exact_energy(theta)) / 1e-6
    assert marginal.spread(hierarchy, theta).sd[0] ** -2 == pytest.approx(curvature, rel=1e-3)
