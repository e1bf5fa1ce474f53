import numpy as np
import pytest
from toy_models import Affine, make_potential

from parallel_repcnld.inference.model_error import Slope, fit_error_model
from parallel_repcnld.inference.noise.likelihood import GaussianLikelihood, GivenPotential
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.sampling.tuning.model_error import measure_slope

LIKELIHOOD = GaussianLikelihood(np.zeros(3), np.array([1.0, 0.5, 2.0]))


@pytest.fixture
def random():
    return np.random.default_rng(1)


def paired(fine, coarse):
    return np.stack([fine, coarse], axis=1)


def test_an_error_affine_in_the_position_and_the_coarse_output_is_recovered(random):
    positions, slope = random.normal(size=(41, 5)), random.normal(size=(3, 5))
    coarse = np.sin(3 * positions[:, :3])
    errors = 4 + positions @ slope.T + 0.3 * coarse[:, ::-1]
    model, score = fit_error_model(positions[1:], paired(coarse + errors, coarse)[1:], LIKELIHOOD)
    assert model(positions[0], coarse[0]) == pytest.approx(errors[0], abs=1e-4)
    assert score < 1e-8


@pytest.mark.parametrize("count, size", [(40, 5), (12, 30)])
def test_the_score_does_not_flatter_a_fit_to_noise(random, count, size):
    coarse, noise = random.normal(size=(2, count, 3)) * LIKELIHOOD.noise_sd
    outputs = paired(coarse + noise, coarse)
    assert fit_error_model(random.normal(size=(count, size)), outputs, LIKELIHOOD)[1] > 0.5


def test_a_given_potential_is_never_turned_upside_down(random):
    positions = random.normal(size=(30, 2))
    coarse = (positions**2).sum(axis=1, keepdims=True)
    model, _ = fit_error_model(positions, paired(-coarse, coarse), GivenPotential())
    assert model(np.ones(2), np.array([1e6])) == model(np.ones(2), np.zeros(1))


def test_adjoints_find_a_slope_that_few_states_cannot(random):
    prior = Prior(0.3, random.uniform(0.5, 2, 200), 200)
    models = [Affine(matrix) for matrix in random.normal(size=(2, 3, 200))]
    fine, coarse = (
        make_potential(each, np.zeros(3), LIKELIHOOD.noise_sd, prior) for each in models
    )
    positions = random.normal(size=(21, 200))
    outputs = np.array([[each.predict(prior.colour(z)) for each in models] for z in positions])

    def miss(slope):
        model, _ = fit_error_model(positions[1:], outputs[1:], LIKELIHOOD, slope)
        return np.abs(outputs[0, 1] + model(positions[0], outputs[0, 1]) - outputs[0, 0]).max()

    assert miss(measure_slope(fine, coarse, positions[1:], outputs[1:, 0])) < 1e-8
    assert miss(None) > 1
    assert miss(Slope(np.eye(3), 9 * random.normal(size=(3, 200)))) == miss(None)


def test_no_adjoint_is_spent_where_the_states_are_enough(random):
    model = Affine(np.ones((3, 2)))
    model.pullback = lambda xi, weights: pytest.fail("an adjoint was solved")
    potential, positions = make_potential(model, np.zeros(3), 1.0), random.normal(size=(20, 2))
    assert measure_slope(potential, potential, positions, positions @ model.matrix.T) is None
