"""Whole runs with each prior and noise model, against quadrature of SciPy's densities."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats
from support import Z_LIMIT, z_score
from toy_models import Affine, WithoutGradient

from parallel_repcnld import InputError, sample
from parallel_repcnld.analysis.summary import summarize

pytestmark = pytest.mark.slow

PRIORS = {
    "offset": ({"prior": "normal", "mean": 1, "sd": 2}, stats.norm(1, 2)),
    "scale": ({"prior": "lognormal", "median": 2, "log_sd": 1}, stats.lognorm(1, scale=2)),
    "share": ({"prior": "uniform", "lower": 0.5, "upper": 3}, stats.uniform(0.5, 2.5)),
    "rate": ({"prior": "loguniform", "lower": 0.1, "upper": 9}, stats.loguniform(0.1, 9)),
    "depth": (
        {"prior": "truncated-normal", "mean": -1, "sd": 2, "lower": 0},
        stats.truncnorm(0.5, np.inf, -1, 2),
    ),
    "wait": ({"prior": "gamma", "shape": 1.5, "rate": 2}, stats.gamma(1.5, scale=0.5)),
    "mix": ({"prior": "beta", "alpha": 2, "beta": 0.8, "upper": 4}, stats.beta(2, 0.8, 0, 4)),
}
X = np.array([1.0, 2.0, 0.5, 1.5, 1.0, 2.5, 2.0, 0.7])
READINGS = np.array([1.3, 1.7, 0.4, 1.9, 4.0, 1.6, 2.9, 0.1])
IN_SECOND = np.arange(8) >= 4
COVARIANCE = 0.7 ** abs(np.subtract.outer(np.arange(8), np.arange(8)))
SLOPE = {"slope": {"prior": "lognormal", "median": 2, "log_sd": 0.5}}
LEARNT = {"prior": "loguniform", "lower": 0.05, "upper": 5}
EACH = {**LEARNT, "per_group": True}
STUDENT, CORRELATED = {"noise": "student-t"}, {"noise_covariance": COVARIANCE.tolist()}
POINTS = 48


def quantiles(law, count):
    return law.ppf((np.arange(count) + 0.5) / count)


def worst_z(series, nodes, log_weights):
    """Of the mean and the variance."""
    weights = np.exp(log_weights - log_weights.max())
    nodes = np.broadcast_to(nodes, weights.shape)
    mean = np.average(nodes, weights=weights)
    variance = np.average((nodes - mean) ** 2, weights=weights)
    return max(abs(z_score(series, mean)), abs(z_score((series - mean) ** 2, variance)))


def test_every_prior_under_a_reading_of_its_own():
    run = sample(
        lambda _, fidelity: Affine(np.eye(7)) if fidelity == "fine" else None,
        parameters={name: entry for name, (entry, _) in PRIORS.items()},
        data=[1.5] * 7,
        noise_sd=1.0,
        steps=4000,
        warmup=400,
        method="pcnld",
        progress=False,
    )
    for index, (_, law) in enumerate(PRIORS.values()):
        series, nodes = run.posterior.xi.values[..., index], quantiles(law, 4000)
        log_weights = stats.norm.logpdf(1.5, nodes)
        assert worst_z(series, nodes, log_weights) < Z_LIMIT
        # Counting the prior twice is the usual slip, and here the draws tell it apart.
        slip = law.logpdf(nodes) * 2 if index != 2 else -np.log(nodes)
        assert worst_z(series, nodes, log_weights + slip) > Z_LIMIT


def slope_model(comm, fidelity, has_gradient=True, has_coarse=False):
    if fidelity == "coarse" and not has_coarse:
        return None
    model = Affine(X[:, None] * (1.0 if fidelity == "fine" else 1.2), 0.2 * (fidelity == "coarse"))
    return model if has_gradient else WithoutGradient(model)


def run_slope(data, settings, **options):
    rows = (
        f"{'second' if second else 'first'},{value}\n"
        for second, value in zip(IN_SECOND, READINGS, strict=True)
    )
    Path("readings.csv").write_text("group,value\n" + "".join(rows))
    settings = {**{f"data.{key}": value for key, value in data.items()}, **settings}
    options = {"parameters": SLOPE, "steps": 2000, "warmup": 400, **options}
    return sample(slope_model, data="readings.csv", settings=settings, progress=False, **options)


def quadrature(data):
    """The nodes of the slope and of the two groups' levels, and the log-likelihood there."""
    levels = quantiles(stats.loguniform(0.05, 5), POINTS)[:, None]
    slope = quantiles(stats.lognorm(0.5, scale=2), 400)[:, None, None]
    given = data.get("noise_sd", 1.0)
    first = levels if isinstance(given, dict) else np.array([[given]])
    second = levels.T if given is EACH else first
    sd = np.where(IN_SECOND, second[..., None], first[..., None])
    scaled = (READINGS - slope[..., None] * X) / sd
    if data.keys() >= {"noise", "noise_covariance"}:
        law = stats.multivariate_t(shape=COVARIANCE, df=4)
        log_density = law.logpdf(scaled.reshape(-1, len(X)))
    elif "noise_covariance" in data:
        log_density = stats.multivariate_normal(cov=COVARIANCE).logpdf(scaled)
    else:
        log_density = (stats.t(4) if "noise" in data else stats.norm).logpdf(scaled).sum(axis=-1)
    return slope, first, second, log_density.reshape(scaled.shape[:-1]) - np.log(sd).sum(axis=-1)


COARSE = {
    "model.has_coarse": True,
    "sampler.delayed_acceptance": True,
    "sampler.subchain": 2,
    "sampler.hot_moves": 1,
}
RIDGE = {"sampler.move": "ridge", "sampler.method": "pcnld"}
PLAIN = {"sampler.method": "pcnld"}
RUNS = {
    "learnt": ({"noise_sd": LEARNT}, {}),
    "groups, ridge": ({"noise_sd": EACH}, RIDGE),
    "student, ridge": ({**STUDENT, "noise_sd": 0.3}, RIDGE),
    "student groups, coarse": ({**STUDENT, "noise_sd": EACH}, COARSE),
    "correlated, tempered prior": (CORRELATED, {"sampler.tempering": "posterior"}),
    "correlated student, ridge": ({**STUDENT, **CORRELATED}, RIDGE),
    "correlated student learnt": ({**STUDENT, **CORRELATED, "noise_sd": LEARNT}, PLAIN),
    "correlated learnt, pCN": ({**CORRELATED, "noise_sd": LEARNT}, {"model.has_gradient": False}),
}


@pytest.mark.parametrize("name", RUNS)
def test_every_noise_model_with_the_sampler_s_moves(name):
    data, settings = RUNS[name]
    posterior = run_slope(data, settings).posterior
    draws = [posterior.xi.values[..., 0]]
    if isinstance(data.get("noise_sd"), dict):
        draws += list(np.log(np.moveaxis(np.atleast_3d(posterior.noise_sd.values), -1, 0)))

    def worst(data):
        slope, first, second, log_weights = quadrature(data)
        nodes = slope, np.log(first), np.log(second)
        return max(worst_z(*each, log_weights) for each in zip(draws, nodes, strict=False))

    assert worst(data) < Z_LIMIT
    is_plain = data.keys() == {"noise_sd"}
    assert (
        worst({**data, **STUDENT} if is_plain else {"noise_sd": data.get("noise_sd", 1.0)})
        > Z_LIMIT
    )


@pytest.mark.parametrize("has_gradient", [True, False])
def test_a_model_that_could_fit_the_noise_does_not_draw_the_level_to_zero(has_gradient):
    """The joint density is highest, by far, at the level's lower bound."""
    random = np.random.default_rng(1)
    matrix = random.normal(size=(40, 80)) / np.arange(1, 81) ** 1.5
    readings, model = random.normal(matrix @ random.normal(size=80), 0.1), Affine(matrix)
    model = model if has_gradient else WithoutGradient(model)
    run = sample(
        lambda _, fidelity: model if fidelity == "fine" else None,
        data=readings,
        prior_mean=np.zeros(80),
        noise_sd={**LEARNT, "lower": 1e-6},
        steps=2000,
        warmup=300,
        method="pcnld",
        progress=False,
    )
    levels = quantiles(stats.loguniform(1e-6, 5), 2000)
    variances, axes = np.linalg.eigh(matrix @ matrix.T)
    evidence = stats.norm.logpdf(readings @ axes, 0, np.sqrt(variances + levels[:, None] ** 2))
    series = np.log(run.posterior.noise_sd.values)
    assert worst_z(series, np.log(levels), evidence.sum(axis=1)) < Z_LIMIT


@pytest.mark.parametrize("lower, is_told", [(1e-6, True), (0.1, False)])
def test_the_verdict_tells_of_small_levels_that_the_chain_cannot_reach(lower, is_told):
    random = np.random.default_rng(1)
    model = Affine(random.normal(size=(20, 60)) / np.arange(1, 61))
    sample(
        lambda _, fidelity: model if fidelity == "fine" else None,
        data=random.normal(model.predict(random.normal(size=60)), 0.3),
        prior_mean=np.zeros(60),
        noise_sd={**LEARNT, "lower": lower},
        steps=600,
        warmup=200,
        method="pcnld",
        settings={"sampler.move": "langevin"},
        progress=False,
        output="run.h5",
    )
    assert any("from zero" in each.text for each in summarize("run.h5").faults) == is_told


def test_groups_that_disagree_give_a_mode_each():
    Path("readings.csv").write_text("group,value\n" + "a,-1.05\na,-0.95\nb,0.95\nb,1.05\n" * 3)
    run = sample(
        lambda _, fidelity: Affine(np.ones((12, 1))) if fidelity == "fine" else None,
        data="readings.csv",
        prior_mean=[0.0],
        noise_sd={**EACH, "lower": 0.01},
        steps=1000,
        warmup=200,
        method="pcnld",
        progress=False,
    )
    is_positive = run.posterior.xi.values[..., 0] > 0
    assert 0.3 < is_positive.mean() < 0.7


SHORT = {"steps": 40, "warmup": 100}
WHOLE = {**CORRELATED, "noise_sd": EACH}


def test_a_resumed_run_goes_on_bit_for_bit_and_names_what_has_changed():
    run_slope(WHOLE, COARSE, output="run.h5", **SHORT)
    again = {"output": "run.h5", "resume": True, **SHORT, "steps": 70}
    changes = {
        "the prior of slope has": (
            WHOLE,
            {"parameters": {"slope": {**SLOPE["slope"], "log_sd": 0.6}}},
        ),
        "the parameter slope is gone": (WHOLE, {"parameters": {"gain": SLOPE["slope"]}}),
        "the prior of noise_sd has": (
            {**WHOLE, "noise_sd": {**EACH, "lower": 0.025, "upper": 10}},
            {},
        ),
        "data.noise_sd has": ({**WHOLE, "noise_sd": LEARNT}, {}),
        "data.noise_covariance has": ({**WHOLE, "noise_covariance": (COVARIANCE**2).tolist()}, {}),
        "data.noise has": ({**STUDENT, "noise_sd": EACH}, {}),
    }
    for message, (data, options) in changes.items():
        with pytest.raises(InputError, match=f"Cannot resume .*: {message}"):
            run_slope(data, COARSE, **again, **options)
    resumed, straight = (
        run_slope(WHOLE, COARSE, **again),
        run_slope(WHOLE, COARSE, **{**SHORT, "steps": 70}),
    )
    assert resumed.posterior.equals(straight.posterior)


@pytest.mark.mpi(min_size=2)
def test_the_rank_count_does_not_matter():
    data = {**STUDENT, "noise_sd": EACH}
    alone = run_slope(data, COARSE, comm=MPI.COMM_SELF, **SHORT)
    assert run_slope(data, COARSE, **SHORT).posterior.equals(alone.posterior)
