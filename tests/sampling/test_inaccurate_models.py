"""Models whose derivative is rough, or whose output is rounded."""

from types import SimpleNamespace

import numpy as np
import pytest
from hard_models import MirroredDarcy, problem, ridge_problem, stiff
from invariance import DATUM, NOISE, assert_verdict, drift_of_move
from support import Z_LIMIT, arviz, z_score
from toy_models import Banana, make_potential

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.sampling.accuracy import Accuracy
from parallel_repcnld.sampling.moves import ridge
from parallel_repcnld.sampling.records import Tuning


class Altered:
    def __init__(self, model, factor=lambda xi: 1.0, digits=17):
        self.model, self.factor, self.digits = model, factor, digits

    def predict(self, xi):
        return np.array([float(f"{each:.{self.digits}g}") for each in self.model.predict(xi)])

    def pullback(self, xi, weights):
        return self.factor(xi) * self.model.pullback(xi, weights)


class Parabola:
    """The reading 2 of 2 + b − a² leaves a the density exp(−a²/2 − a⁴/2)."""

    def predict(self, xi):
        return 2 + xi[1:] - xi[:1] ** 2

    def pullback(self, xi, weights):
        return weights * np.array([-2 * xi[0], 1])


@pytest.mark.slow
@pytest.mark.parametrize("is_noticed", [True, False])
def test_the_step_is_exact_with_a_wrong_slope_once_that_is_noticed(is_noticed):
    def step(stream, state, target, tuning):
        aware = target._replace(accuracy=Accuracy(has_wrong_slope=is_noticed))
        return ridge.step(stream, state, aware, tuning)

    model = Altered(Banana(), lambda xi: np.exp(1.2 * np.tanh(3 * xi[1])))
    assert_verdict(drift_of_move(step, model, 1.0, False, Tuning(0.5, None), 1), is_noticed)


def measured(model, data, noise_sd, size):
    potential, accuracy = make_potential(model, data, noise_sd, size=size), Accuracy()
    for position in np.random.default_rng(0).normal(size=(24, size)):
        accuracy = accuracy.used_at(potential.with_value(potential.state_at(position)), potential)
    return accuracy


@pytest.mark.parametrize("digits", [17, 7])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("factor", "is_wrong"),
    [
        (lambda xi: 1.0, False),
        (lambda xi: 1.05, True),
        (lambda xi: 1 + 0.2 * (xi[0] > 1), True),
        (lambda xi: np.arange(9) != 3, True),
    ],
    ids=["right", "too steep", "wrong in one region", "an entry missing"],
)
def test_a_wrong_slope_is_told_from_rounding_and_from_bends(factor, is_wrong, noise, digits):
    model = MirroredDarcy(6, waves=3, sensors=4)
    posed = ridge_problem(model, None, noise)
    found = measured(Altered(model, factor, digits), posed["data"], posed["noise_sd"], model.size)
    assert found.has_wrong_slope == is_wrong


def test_the_jitter_is_that_of_the_rounding():
    assert measured(Banana(), [DATUM], NOISE, 2).jitter < 1e-12
    rounded = Altered(Banana())
    rounded.predict = lambda xi: np.round(Banana().predict(xi), 5)
    assert 0.2 < measured(rounded, [DATUM], NOISE, 2).jitter / (1e-5 / 12**0.5 / NOISE) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "digits"), [(lambda xi: 1 + 0.4 * np.sin(2 * xi[0]), 17), (lambda xi: 1.0, 6)]
)
def test_a_run_on_such_a_model_is_right(factor, digits):
    model = Altered(Parabola(), factor, digits)
    posed = {"data": [2.0], "noise_sd": 1e-3, "prior_mean": [0, 0], "progress": False}
    length = {"method": "pcnld", "warmup": 200, "steps": 500, "chains": 2}
    run = sample(lambda comm, fidelity: model, **posed, **length, output="run.h5")
    a, grid = run.posterior.xi.values[..., 0], np.linspace(-4, 4, 801)
    variance = np.average(grid**2, weights=np.exp(-0.5 * grid**2 - 0.5 * grid**4))
    assert abs(z_score(a, 0)) < Z_LIMIT and abs(z_score(a**2, variance)) < Z_LIMIT
    assert arviz.ess(a) > 50
    assert ("check-gradient" in " ".join(summarize("run.h5").advice)) == (digits == 17)


@pytest.mark.parametrize("gives", ["predict", "potential"])
def test_the_survey_fits_a_model_that_prints_six_digits_and_has_no_gradient(gives):
    exact = stiff(4, 3, 100)
    posed, printing = problem(exact), Altered(exact, digits=6)
    model = SimpleNamespace(predict=printing.predict)
    if gives == "potential":
        del posed["data"], posed["noise_sd"]
        squares = lambda xi: np.sum((exact.predict(xi) - exact.data) ** 2)  # noqa: E731
        model = SimpleNamespace(potential=lambda xi: float(f"{0.5 * squares(xi):.6g}"))
    posed["problem"] = lambda comm, fidelity: model
    run = sample(**posed, method="pcnld", warmup=300, steps=1000, output="run.h5")
    assert len(summarize("run.h5").modes) == 1
    for series, mean in zip(
        (run.posterior.xi.values @ exact.rows.T).T, exact.moments()[0], strict=True
    ):
        assert abs(z_score(series.T, mean)) < Z_LIMIT and arviz.ess(series.T) > 100
