"""Each map from z, against SciPy's distribution function, which runs the other way."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.priors.variables import Variable, marginal_of

CASES = [
    ({"prior": "normal", "mean": 3, "sd": 0.5}, stats.norm(3, 0.5)),
    ({"prior": "lognormal", "median": 1e-4, "log_sd": 2}, stats.lognorm(2, scale=1e-4)),
    ({"prior": "uniform", "lower": 0, "upper": 0.4}, stats.uniform(0, 0.4)),
    ({"prior": "uniform", "lower": -7, "upper": 3}, stats.uniform(-7, 10)),
    ({"prior": "loguniform", "lower": 1e-20, "upper": 1e4}, stats.loguniform(1e-20, 1e4)),
    (
        {"prior": "truncated-normal", "mean": 1, "sd": 2, "lower": 0},
        stats.truncnorm(-0.5, np.inf, 1, 2),
    ),
    (
        {"prior": "truncated-normal", "mean": 0, "sd": 1, "upper": -30},
        stats.truncnorm(-np.inf, -30),
    ),
    (
        {"prior": "truncated-normal", "mean": 0, "sd": 1, "lower": 9, "upper": 9.5},
        stats.truncnorm(9, 9.5),
    ),
    ({"prior": "truncated-normal", "mean": 0, "sd": 1}, stats.norm()),
    ({"prior": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
    ({"prior": "gamma", "shape": 0.2, "rate": 4}, stats.gamma(0.2, scale=0.25)),
    ({"prior": "gamma", "shape": 5000, "rate": 1}, stats.gamma(5000)),
    ({"prior": "beta", "alpha": 2, "beta": 5}, stats.beta(2, 5)),
    (
        {"prior": "beta", "alpha": 0.5, "beta": 0.7, "lower": -1, "upper": 3},
        stats.beta(0.5, 0.7, -1, 4),
    ),
    ({"prior": "beta", "alpha": 30, "beta": 2e6}, stats.beta(30, 2e6)),
]
cases = pytest.mark.parametrize(
    "description, exact", CASES, ids=[each["prior"] for each, _ in CASES]
)


def prior_over(z, description):
    variable = Variable("a", "parameter", None, 0, len(z), False, None, description)
    prior = Prior(0, 1, len(z))
    prior.declare([variable])
    return prior


@cases
def test_the_map_gives_the_quantiles_and_its_slope_the_density(description, exact):
    z = np.linspace(-4, 4, 33)
    prior = prior_over(z, description)
    x = prior.colour(z)
    assert exact.cdf(x) == pytest.approx(special.ndtr(z), rel=1e-6)
    assert exact.sf(x) == pytest.approx(special.ndtr(-z), rel=1e-6)
    slopes = prior.whiten_gradient(np.ones(len(z)), z)
    assert slopes == pytest.approx(stats.norm.pdf(z) / exact.pdf(x), rel=1e-6, abs=0)
    assert prior.whiten(x) == pytest.approx(z, abs=1e-6)
    assert marginal_of(description, len(z)).colour(z) == pytest.approx(x, rel=1e-12)


@cases
def test_the_map_rises_and_stays_inside_the_support(description, exact):
    z = np.concatenate([[-1e300, -1e3], np.linspace(-40, 40, 1601), [1e3, 1e300]])
    prior = prior_over(z, description)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        x, slopes = prior.colour(z), prior.whiten_gradient(np.ones(len(z)), z)
    lower, upper = exact.support()
    assert np.all((lower < x) & (x < upper))
    assert np.all(np.diff(x) >= -1e-13 * abs(x[1:]))
    assert np.all(np.isfinite(slopes) & (slopes >= 0))


@pytest.mark.parametrize(
    "case, sides",
    [
        (1, [-1, 1]),
        (2, [-1]),
        (5, [1]),
        (6, [-1]),
        (9, [-1, 1]),
        (11, [-1, 1]),
        (12, [-1]),
        (14, [-1, 1]),
    ],
)
def test_far_tails_keep_their_digits_wherever_a_float_can(case, sides):
    (description, exact), far = CASES[case], np.array([6.0, 9.0, 15.0, 25.0, 32.0])
    for side in sides:
        x = prior_over(far, description).colour(side * far)
        log_tail = exact.logcdf(x) if side < 0 else exact.logsf(x)
        assert log_tail == pytest.approx(special.log_ndtr(-far), abs=1e-6)


def test_a_truncated_normal_keeps_its_distance_from_a_bound_at_zero():
    (description, exact), z = CASES[5], -np.array([4.0, 4.5, 5, 6, 9, 20, 35])
    masses = [
        integrate.quad(exact.pdf, 0, x, epsabs=0)[0] for x in prior_over(z, description).colour(z)
    ]
    assert masses == pytest.approx(special.ndtr(z), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "case, side", [(1, -1), (1, 1), (5, 1), (9, 1), (10, 1), (11, -1), (11, 1)]
)
def test_data_can_pull_a_parameter_past_where_the_tail_underflows(case, side):
    (description, exact), z = CASES[case], side * np.array([36.9, 37.1, 40.0, 80.0, 200.0])
    prior = prior_over(z, description)
    slopes = (prior.colour(z + 1e-4) - prior.colour(z - 1e-4)) / 2e-4
    assert np.log(slopes) == pytest.approx(
        stats.norm.logpdf(z) - exact.logpdf(prior.colour(z)), abs=2e-3
    )


def test_the_spread_of_an_uninformed_parameter_is_its_prior_s():
    prior = prior_over([0], {"prior": "uniform", "lower": 1, "upper": 3})
    sd = prior.standard_deviations(np.zeros(1), np.zeros((0, 1)), np.zeros(0))
    assert sd == pytest.approx(2 / 12**0.5, rel=1e-5)
