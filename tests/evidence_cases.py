"""Problems whose log evidence has a closed form or a quadrature: `sample`'s arguments, and that."""

from types import SimpleNamespace

import field_models
import hard_models
import numpy as np
from rugged_models import posed
from scipy import stats
from scipy.special import logsumexp
from toy_models import Affine, WithoutGradient

GRID = np.linspace(-7, 7, 14_001)


def log_integral(logs):
    """Over GRID, against the standard normal."""
    return logsumexp(logs + stats.norm.logpdf(GRID)) + np.log(GRID[1] - GRID[0])


def linear(seed, size=200, readings=80, has_gradient=True):
    """With a correlated prior that is not centred."""
    random, places = np.random.default_rng(seed), np.arange(size)
    matrix = random.normal(size=(readings, size)) * np.geomspace(1, 0.01, readings)[:, None]
    mean, covariance = np.sin(places), 0.7 ** abs(places[:, None] - places)
    law = stats.multivariate_normal(
        matrix @ mean, matrix @ covariance @ matrix.T + 0.01 * np.eye(readings)
    )
    data, model = law.rvs(random_state=random), Affine(matrix)
    model = model if has_gradient else WithoutGradient(model)
    prior = {"prior_mean": mean, "prior_covariance": covariance}
    return posed(model, data=data, noise_sd=0.1, **prior), law.logpdf(data)


def folded(seed, shape=(60, 24, 3)):
    model = hard_models.folded(*shape, seed=seed)
    squares = hard_models.FOLD_GAIN * (GRID - hard_models.FOLD_CENTRE) ** 2
    log = model.folds * log_integral(stats.norm.logpdf(hard_models.FOLD_DATUM, squares))
    log += stats.norm.logpdf(model.data, scale=np.hypot(1, model.gains))[model.folds :].sum()
    return posed(model, data=model.data, noise_sd=1.0, prior_mean=np.zeros(model.size)), log


def learnt_noise(seed, size=8, readings=20):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(readings, size))
    data = matrix @ random.normal(size=size) + 0.3 * random.normal(size=readings)
    variances, axes = np.linalg.eigh(matrix @ matrix.T)
    sds = np.sqrt(variances.clip(0) + (0.5 * np.exp(GRID[:, None])) ** 2)
    level = {"prior": "lognormal", "median": 0.5, "log_sd": 1}
    arguments = posed(Affine(matrix), data=data, noise_sd=level, prior_mean=np.zeros(size))
    return arguments, log_integral(stats.norm.logpdf(data @ axes, scale=sds).sum(axis=1))


def cut_potential():
    """ψ = ξ²/2 + 3 above 0, and ruled out below."""
    model = SimpleNamespace(potential=lambda xi: 0.5 * xi[0] ** 2 + 3 if xi[0] >= 0 else np.inf)
    return posed(model, prior_mean=[0.0], chains=2), np.log(0.5 / np.sqrt(2)) - 3


def sorted_readings():
    """The readings are the three parameters in rising order, so the posterior has six copies."""
    data = np.array([-1.0, 0.2, 1.1])
    model = SimpleNamespace(predict=np.sort, pullback=lambda xi, w: w[xi.argsort().argsort()])
    exact = np.log(6) + stats.norm.logpdf(data, scale=np.hypot(1, 0.1)).sum()
    return posed(model, data=data, noise_sd=0.1, prior_mean=np.zeros(3)), exact


def learnt_field(seed, size=64, readings=40):
    """A Matérn field of unknown sd and length, blurred and read with little noise."""
    random, places = np.random.default_rng(seed), field_models.grid(size)
    blur = stats.norm.pdf(np.linspace(0, 1, readings)[:, None], places[:, 0], 0.02) / size

    def covariance(length):
        r = np.sqrt(3) * abs(places - places.T) / length
        return blur @ ((1 + r) * np.exp(-r)) @ blur.T

    data = random.multivariate_normal(np.zeros(readings), covariance(0.2) + 1e-4 * np.eye(readings))
    z, logs = np.linspace(-6, 6, 121), []
    for length in 0.3 * np.exp(0.5 * z):
        variances, axes = np.linalg.eigh(covariance(length))
        sds = np.sqrt(variances.clip(0) * (1.5 * np.exp(0.5 * GRID[::20, None])) ** 2 + 1e-4)
        logs.append(stats.norm.logpdf(data @ axes, scale=sds).sum(axis=1))
    exact = logsumexp(logs + stats.norm.logpdf(z)[:, None] + stats.norm.logpdf(GRID[::20]))
    field = field_models.field(places, sd=field_models.SD, smoothness=1.5)
    arguments = posed(Affine(blur), data=data, noise_sd=0.01, parameters={"u": field})
    return arguments, exact + np.log(0.1 * 0.02)
