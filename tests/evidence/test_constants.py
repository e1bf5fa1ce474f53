import numpy as np
import pytest
from scipy import stats

from parallel_repcnld.config.sections import Data
from parallel_repcnld.inference.noise.likelihood import GivenPotential
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.problems.data import load_readings
from parallel_repcnld.problems.noise import make_likelihood
from parallel_repcnld.sampling.evidence.constants import log_constant

VALUES, OUTPUT, SD = np.array([1.0, -2.0, 0.5]), np.array([0.3, -1.0, 2.0]), np.array([0.5, 1, 3])
COVARIANCE = 0.6 ** abs(np.arange(3)[:, None] - np.arange(3)) * np.outer(SD, SD)
LEARNT, LEVEL = {"prior": "lognormal", "median": 0.2, "log_sd": 1}, 1.7
CORRELATED = {"noise_covariance": COVARIANCE.tolist()}
STUDENT = {"noise": "student-t", "noise_degrees": 3.0}
NOISES = [
    ({"noise_sd": SD.tolist()}, stats.norm(OUTPUT, SD)),
    ({"noise_sd": LEARNT}, stats.norm(OUTPUT, LEVEL)),
    ({"noise_sd": SD.tolist(), **STUDENT}, stats.t(3, OUTPUT, SD)),
    (CORRELATED, stats.multivariate_normal(OUTPUT, COVARIANCE)),
    (
        {"noise_sd": LEARNT, **CORRELATED, **STUDENT},
        stats.multivariate_t(OUTPUT, LEVEL**2 * COVARIANCE, 3),
    ),
]


def constant(prior, likelihood):
    """Less that of the standard normal."""
    log, error = log_constant(prior, likelihood, np.random.default_rng(0))
    return log - prior.size * stats.norm.logpdf(0), error


@pytest.mark.parametrize(("keys", "law"), NOISES)
def test_with_it_the_misfit_is_the_noise_s_own_density(keys, law):
    data = Data(values=VALUES.tolist(), **keys)
    likelihood = make_likelihood(load_readings(data), data)
    log, _ = constant(Prior(0.0, 1.0, 1), likelihood)
    misfit = likelihood.misfit(OUTPUT, np.array([0.0, LEVEL]))
    assert log - misfit == pytest.approx(np.sum(law.logpdf(VALUES)))


@pytest.mark.parametrize("correlation", [0.0, 0.97])
def test_the_hybrid_prior_is_normalised(correlation):
    mean, sd, gamma = np.array([1.5, -0.4]), np.array([1.0, 0.7]), 4.0
    covariance = np.outer(sd, sd) * np.array([[1, correlation], [correlation, 1]])
    line = np.linspace(-4, 4, 1001)
    grid = np.stack(np.meshgrid(line, line), axis=-1)
    density = stats.multivariate_normal(mean, covariance).pdf(grid)
    mass = np.sum(density * np.exp(-gamma * abs(grid).sum(axis=-1))) * (line[1] - line[0]) ** 2
    prior = Prior(mean, covariance if correlation else sd**2, 2, gamma)
    log, error = constant(prior, GivenPotential())
    assert error < 0.05
    assert -log == pytest.approx(np.log(mass), abs=4 * error + 1e-3)
