"""A run to an ESS ends, and says why, where more steps cannot give a verdict."""

from types import SimpleNamespace

import numpy as np
import pytest

from parallel_repcnld import SolveError, sample
from parallel_repcnld.analysis.summary import summarize

CEILING = 5000


def needle(xi):
    """Too thin and too bent for any step that needs no gradient."""
    return [1e5 * (xi[1] - xi[0] ** 3)]


def cut(xi):
    if xi[0] > 1:
        raise SolveError("too steep")
    return xi[:1]


def two_wells(xi):
    return [30 * (xi[0] ** 2 - 0.25)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("predict", "settings", "words"),
    [
        (needle, {"sampler.survey": False}, "kept apart"),
        (two_wells, {"sampler.survey": False, "sampler.chains": 6}, "kept apart"),
        (needle, {"sampler.seed": 1, "sampler.warmup": 40}, "too few effective"),
        (cut, {}, "solves failed"),
    ],
)
def test_it_ends_long_before_its_ceiling(predict, settings, words):
    model = SimpleNamespace(predict=predict)
    posed = {"data": [0.0], "noise_sd": 1.0, "prior_mean": np.zeros(2), "progress": False}
    length = {"ess": 1e5, "steps": CEILING, "method": "pcnld", "output": "run.h5"}
    settings = {"sampler.chains": 2, "sampler.warmup": 200, **settings}
    sample(lambda comm, fidelity: model, **posed, **length, settings=settings)
    found = summarize("run.h5")
    advice = " ".join(found.advice)
    assert not found.converged and found.draws < CEILING / 2
    assert words in advice and "unlikely to mend" in advice


def test_a_noise_level_that_the_data_cannot_tell_from_zero_is_no_lost_cause():
    random = np.random.default_rng(1)
    matrix = random.normal(size=(20, 60)) / np.arange(1, 61)
    model = SimpleNamespace(predict=matrix.dot, pullback=lambda xi, weights: weights @ matrix)
    sample(
        lambda comm, fidelity: model,
        data=random.normal(matrix @ random.normal(size=60), 0.3),
        noise_sd={"prior": "loguniform", "lower": 1e-6, "upper": 10},
        prior_mean=np.zeros(60),
        **{"ess": 400, "steps": CEILING, "warmup": 200, "method": "pcnld"},
        **{"progress": False, "output": "run.h5"},
    )
    found = summarize("run.h5")
    advice = " ".join(found.advice)
    assert found.converged and found.draws < CEILING / 2 and "from zero" in advice
