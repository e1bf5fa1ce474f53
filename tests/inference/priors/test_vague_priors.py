"""Whole runs under priors that have almost all their mass where floats end, against quadrature."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import Z_LIMIT, z_score

from parallel_repcnld import sample
from parallel_repcnld.analysis.report.figures import priors, style
from parallel_repcnld.analysis.report.runs import load_runs
from parallel_repcnld.storage.result import Result

SHAPE = 1e-3
GAMMA = {"prior": "gamma", "shape": SHAPE, "rate": SHAPE}
BETA = {"prior": "beta", "alpha": SHAPE, "beta": SHAPE}
READINGS = np.array([0.2, 0.5, 0.1, 0.4, 0.35, 0.25])
LOGS, SPACING = np.linspace(-25, 12, 40_000, retstep=True)
X = np.exp(LOGS)
IN_LOGS = SHAPE * (LOGS - X)  # the gamma's log density in log x


def posterior(function, parameters, noise_sd, steps=700, repeats=1):
    model = SimpleNamespace(predict=lambda xi: function(xi).repeat(repeats * len(READINGS)))
    return sample(
        lambda _, fidelity: model if fidelity == "fine" else None,
        parameters=parameters,
        data=READINGS.repeat(repeats),
        noise_sd=noise_sd,
        steps=steps,
        warmup=200,
        method="pcnld",
        seed=1,
        output="run.h5",
        progress=False,
    ).posterior


def assert_logs_agree(draws, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(LOGS, weights=weights)
    variance = np.average((LOGS - mean) ** 2, weights=weights)
    assert abs(z_score(np.log(draws), mean)) < Z_LIMIT
    assert abs(z_score((np.log(draws) - mean) ** 2, variance)) < Z_LIMIT


def log_likelihood(prediction, sd):
    return -0.5 * len(READINGS) * ((prediction - READINGS.mean()) / sd) ** 2


def test_the_textbook_gamma_on_a_noise_level():
    parameters, count = {"a": {"prior": "normal", "mean": 0, "sd": 1}}, 5 * len(READINGS)
    draws = posterior(np.positive, parameters, GAMMA, repeats=5).noise_sd
    spread = 1 + X**2 / count  # of the readings' mean, with a integrated out
    within = -(count - 1) * LOGS - count * READINGS.var() / (2 * X**2)
    log_weights = IN_LOGS + within - 0.5 * (READINGS.mean() ** 2 / spread + np.log(spread))
    assert_logs_agree(draws.values, log_weights)
    assert abs(z_score(np.log(draws.values), np.log(1.1 * READINGS.std()))) > Z_LIMIT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(
    "prior, function, in_logs",
    [
        (GAMMA, np.reciprocal, IN_LOGS),
        (BETA, np.positive, np.where(X < 1, SHAPE * LOGS + (SHAPE - 1) * np.log(abs(1 - X)), -1e9)),
    ],
    ids=["inverse gamma", "beta"],
)
def test_a_parameter_is_found_where_the_data_put_it(prior, function, in_logs):
    draws = posterior(function, {"a": prior}, 0.1).a.values
    assert_logs_agree(draws, in_logs + log_likelihood(function(X), 0.1))


@pytest.mark.slow
def test_weak_data_leave_zero_its_share():
    draws = posterior(np.positive, {"a": GAMMA}, 0.19).a.values
    weights = np.exp(IN_LOGS + log_likelihood(X, 0.19)) * SPACING
    below_the_grid = weights[0] / SPACING / SHAPE
    share = weights[X > 0.01].sum() / (weights.sum() + below_the_grid)
    assert 0.3 < share < 0.7 and abs(z_score(draws > 0.01, share)) < Z_LIMIT
    (plot,) = priors.updates(load_runs([Result(Path("run.h5"))]))
    grid, drawn = plot.figure.axes[0].lines[0].get_data()
    exact = np.exp(SHAPE * (np.log(grid) - grid))
    assert drawn == pytest.approx(exact / exact.max(), abs=1e-6) and style.to_png(plot.figure)


def test_a_narrow_truncation_is_uniform():
    prior = {"prior": "truncated-normal", "mean": 0, "sd": 1, "lower": 1e-18, "upper": 1e-16}
    shares = (posterior(np.positive, {"k": prior}, 1.0, steps=300).k.values - 1e-18) / 99e-18
    assert abs(z_score(shares, 1 / 2)) < Z_LIMIT and abs(z_score(shares**2, 1 / 3)) < Z_LIMIT
    (plot,) = priors.updates(load_runs([Result(Path("run.h5"))]))
    grid, drawn = plot.figure.axes[0].lines[0].get_data()
    assert drawn == pytest.approx(1.0 * ((grid > 1e-18) & (grid < 1e-16)))
