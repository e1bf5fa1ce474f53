from functools import partial

import numpy as np
import pytest
import scipy.stats
from toy_models import Affine, Banana, make_potential

from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.model_error import ErrorModel
from parallel_repcnld.inference.noise.levels import NoiseLevels
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.taylor import taylor_test
from parallel_repcnld.problems.parameters import make_prior
from parallel_repcnld.sampling.accuracy import Line, residuals_at

MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[2.0, 0.6], [0.6, 0.5]])
POINT, DIRECTION = np.array([0.3, -0.7]), np.array([0.6, 0.8])


@pytest.mark.parametrize("covariance", [0.7, [2.0, 0.5], COVARIANCE])
def test_prior_energy_is_the_gaussian_log_density(covariance):
    prior = Prior(MEAN, covariance, 2)
    state = make_potential(Banana(), [1.0], 0.5, prior).state_at(POINT)
    density = scipy.stats.multivariate_normal(MEAN, covariance)
    assert state.prior_energy == pytest.approx(density.logpdf(MEAN) - density.logpdf(state.xi))
    assert prior.whiten(state.xi) == pytest.approx(POINT)
    in_z = prior.whiten_gradient(DIRECTION, np.zeros(2))
    assert prior.colour_gradient(in_z, np.zeros(2)) == pytest.approx(DIRECTION)


@pytest.mark.parametrize(
    "covariance, message",
    [
        ([[1.0, 2.0], [2.0, 1.0]], "not positive definite: its smallest eigenvalue is -1"),
        ([[1.0, 0.5], [0.0, 1.0]], "not symmetric"),
        ([1.0, 0.0], "not positive definite"),
        ([1.0, 1.0, 1.0], r"shape \(3,\), but there are 2"),
    ],
)
def test_bad_covariances_are_named(covariance, message):
    with pytest.raises(InputError, match=f"prior.covariance.*{message}"):
        Prior(0.0, covariance, 2)


@pytest.mark.parametrize("slip, passes", [(1.0, True), (1.001, False)])
def test_gradient_covers_the_prior_map_the_laplace_term_and_the_error_model(slip, passes):
    potential = make_potential(Banana(), [1.0], 0.5, Prior(MEAN, COVARIANCE, 2, laplace=3))
    potential.error_model = ErrorModel(np.ones(1), np.ones((1, 1)), np.array([[2.0, 1.0, -0.4]]))

    def evaluation(position):
        return potential.with_gradient(potential.state_at(position)).known["fine"]

    gradient = slip * evaluation(POINT).gradient
    assert (
        taylor_test(lambda z: evaluation(z).potential, gradient, POINT, DIRECTION).passed == passes
    )


def test_a_state_that_knows_its_gradient_costs_nothing_more():
    calls = []
    model = Affine([[1.0, 2.0]])
    model.predict = lambda xi, predict=model.predict: calls.append(xi) or predict(xi)
    potential = make_potential(model, [1.0], 0.5)
    state = potential.with_gradient(potential.with_value(potential.state_at(POINT)))
    assert potential.with_gradient(state) is state
    assert len(calls) == 1


@pytest.mark.parametrize("result", [None, "text", np.zeros(3), np.zeros((1, 1))])
def test_a_result_of_the_wrong_shape_is_named(result):
    model = Banana()
    model.predict = lambda xi: result
    potential = make_potential(model, [1.0], 0.5)
    with pytest.raises(InputError, match=r"predict\(\) of the fine model returned .* \(1,\)"):
        potential.with_value(potential.state_at(POINT))


class Whole(Affine):
    jacobian_cost, jacobian_solves = 40, 2

    def pullback_many(self, xi, weights):
        return weights @ self.matrix

    def whole_jacobian(self, xi):
        return self.matrix


@pytest.mark.parametrize("degrees", [None, 4.0])
@pytest.mark.parametrize("index", [None, [1, -1, 0, 1]])
def test_a_whole_jacobian_gives_the_slope_of_the_residuals(degrees, index):
    random, ledger = np.random.default_rng(0), Ledger()
    priors = [{"prior": "lognormal", "median": 1.0, "log_sd": 1.0}] * 2
    levels = index and NoiseLevels(np.array(index), priors)
    likelihood = ReadingsLikelihood(np.arange(4.0), np.arange(1.0, 5), levels, None, degrees)
    prior = make_prior(load_config({"model": {"factory": "python:build"}}), 2, None, levels)
    model = CheckedModel(Whole(random.normal(size=(4, 2))), "fine", 2, 4)
    potential = Potential(model, likelihood, prior, ledger)
    shapes = 4, (4, 2), (2, prior.size + 4)
    potential.error_model = ErrorModel(*(random.normal(size=each) for each in shapes))
    position = random.normal(size=prior.size)
    _, left, gains, directions = potential.linearise(
        potential.with_value(potential.state_at(position))
    )
    assert ledger.solves["fine_adjoint"] == 2
    residuals = partial(residuals_at, potential)
    slopes = [Line(residuals, position, each).slope(1e-6) for each in np.eye(prior.size)]
    assert (left * gains) @ directions == pytest.approx(np.transpose(slopes), abs=1e-7)


def test_the_jacobian_is_formed_where_it_is_cheap():
    def has_jacobian(model):
        return make_potential(model, np.zeros(len(model.matrix)), 1.0).has_jacobian

    class Dear(Whole):
        jacobian_cost = 1000

    class Changed(Whole):
        def pullback_many(self, xi, weights):
            return 2 * weights @ self.matrix

    matrix = np.ones((5000, 2))
    assert has_jacobian(Whole(matrix))
    assert not has_jacobian(Dear(matrix))
    assert not has_jacobian(Changed(matrix))
    assert not has_jacobian(Affine(matrix))


@pytest.mark.parametrize("takes_rows", [False, True])
def test_the_linearisation_is_the_slope_of_the_corrected_residuals(takes_rows):
    random = np.random.default_rng(0)
    model = Affine(random.normal(size=(3, 2)))
    if takes_rows:
        model.pullback_many = lambda xi, weights: weights @ model.matrix
    prior = Prior([1.0, -1.0], [[2.0, 0.5], [0.5, 1.0]], 2)
    potential = make_potential(model, [1.0, 2.0, 3.0], np.array([0.1, 1.0, 2.0]), prior)
    potential.error_model = ErrorModel(*(random.normal(size=each) for each in (3, (3, 1), (1, 5))))
    here, there = (potential.with_value(potential.state_at(random.normal(size=2))) for _ in "ab")
    residuals, left, gains, directions = potential.linearise(here)
    assert 0.5 * residuals @ residuals == pytest.approx(here.known["fine"].potential)
    change = left @ (gains * (directions @ (there.position - here.position)))
    assert potential.residuals(there) == pytest.approx(residuals + change)
