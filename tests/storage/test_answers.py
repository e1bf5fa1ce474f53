"""Results under their users' names: parameters, quantities, replicates and log likelihoods."""

import contextlib
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pytest
import toy_models
from analysis.report.test_report_page import Page
from scipy import stats
from storage import decay
from support import arviz, repcnld

from parallel_repcnld import InputError, load, sample
from parallel_repcnld.analysis.report import write_report
from parallel_repcnld.analysis.statistics import readings
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.storage.result import Result

STEPS = 150
LINE = {"data": [1.0], "noise_sd": 0.5, "warmup": 30, "progress": False, "output": "run.h5"}
SLOPE = {"slope": {"prior": "normal", "mean": 0, "sd": 1}}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers")
    with contextlib.chdir(folder):
        sample(decay.write_problem(), steps=STEPS, output="run.h5", progress=False)
    return folder / "run.h5"


def with_quantities(quantities):
    def build(comm, fidelity):
        model = toy_models.Affine(np.ones((1, 1)))
        model.quantities = quantities
        return model if fidelity == "fine" else None

    return build


def test_names_units_and_quantities_belong_to_each_draw(path):
    posterior = load(path).posterior
    rate, height = posterior["rate"].values, posterior["height"].values
    assert np.array_equal(posterior["xi"], np.dstack([rate, height]))
    assert posterior["noise_sd"]["noise_sd_dim_0"].values.tolist() == ["_A<i>$^^$", "B"]
    assert [posterior[name].attrs["units"] for name in ("height", "half life")] == ["m", "h"]
    np.testing.assert_allclose(posterior["half life"], np.log(2) / rate)
    ends = height[..., None] * np.exp(-rate[..., None, None] * np.array([0, 4.0]))
    np.testing.assert_allclose(posterior["ends"], ends)


def test_densities_and_replicates_are_those_of_each_draw_s_noise(path):
    run = load(path)
    sd, mean = run.posterior["noise_sd"].values[..., decay.WELL], run.fit.prediction.values
    expected = stats.norm.logpdf(run.observed_data["values"].values, mean, sd)
    np.testing.assert_allclose(run.log_likelihood["values"], expected)
    noise = ((run.posterior_predictive["values"].values - mean) / sd).ravel()
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    assert len(np.unique(noise.round(11))) == noise.size


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("opened", [load, arviz.from_netcdf])
def test_arviz_works_under_the_users_names(path, opened):
    matplotlib.use("agg")
    run = opened(str(path))
    assert {"rate", "height[1]", "noise_sd[B]", "half life"} <= set(arviz.summary(run).index)
    loo = arviz.loo(run)
    assert 1 < (loo["p_loo"] if arviz.__version__.startswith("0.") else loo.p) < 12
    plot = getattr(arviz, "plot_ppc", None) or arviz.plot_ppc_dist
    assert plot(run) is not None


@pytest.mark.slow
def test_records_do_not_depend_on_checkpoints_restarts_or_ranks():
    config, options = decay.write_problem(), {"chains": 1, "progress": False}
    whole = sample(config, steps=70, **options)
    sample(config, steps=37, output="run.h5", **options)
    two_cold_ranks = "--set=parallel.ranks=[2,1]"
    repcnld(
        config, "--steps=70", "--chains=1", "--output=run.h5", "--resume", two_cold_ranks, ranks=3
    )
    pieced = load("run.h5")
    for group in ("posterior", "posterior_predictive", "log_likelihood"):
        assert whole[group].equals(pieced[group])


@pytest.mark.slow
def test_the_summary_and_the_report_speak_in_the_users_terms(path):
    summary = summarize(path)
    assert [each.name for each in summary.parameters][2:] == [
        "height[1]",
        "noise_sd[_A<i>$^^$]",
        "noise_sd[B]",
    ]
    assert [each.name for each in summary.quantities][:2] == ["half life", "ends[0, 0]"]
    assert (summary.units["half life"], summary.units["noise_sd[B]"]) == ("h", "m")
    assert not summary.fit.poor and summary.fit.rms_residual == pytest.approx(1, abs=0.15)
    arrangement = readings.arrange(Result(path))
    assert (arrangement.axis, list(arrangement.series)) == ("time (h)", ["_A<i>$^^$", "B"])
    page = Page(write_report([path], Path("report")))
    assert not {"b", "i"} & page.tags and "rate (1/$^^$ <b>)" in page.text
    assert {"predictions-1", "residuals-1", "priors-1"} <= {
        each.stem for each in Path("report").iterdir()
    }


@pytest.mark.slow
def test_quantities_count_in_the_verdict_unless_they_are_constant():
    def run(quantities):
        sample(with_quantities(quantities), parameters=SLOPE, steps=2000, overwrite=True, **LINE)
        return summarize("run.h5")

    assert run(lambda xi: {"one": 1, "rare": xi[0] > 2, "root": np.sqrt(xi)}).converged
    calls = iter(range(10**6))
    drifting = run(lambda xi: {"drift": next(calls)})
    assert not drifting.converged and "for drift" in drifting.advice[0]


@pytest.mark.parametrize(
    ("quantities", "words"),
    [
        (lambda xi: {"slope": 1}, "name of a parameter"),
        (lambda xi: {"xi": 1}, "clashes"),
        (lambda xi: {"a/b": 1}, "not allowed"),
        (lambda xi: {"<b>": 1}, "not allowed"),
        (lambda xi: {3: 1}, "not allowed"),
        (lambda xi: {"a": "text"}, "not a real number"),
        (lambda xi: {"a": 1j}, "not a real number"),
        (lambda xi: [1.0], "dict of named arrays"),
        (lambda xi: {"a": np.ones(1 + (xi[0] != 0))}, "same names and shapes"),
    ],
)
def test_bad_quantities_are_refused_before_sampling(quantities, words):
    with pytest.raises(InputError, match=words):
        sample(with_quantities(quantities), parameters=SLOPE, **LINE)
    assert not Path("run.h5").exists()


def test_a_resumed_run_must_keep_its_quantities():
    sample(with_quantities(lambda xi: {"a": xi}), parameters=SLOPE, steps=2, **LINE)
    with pytest.raises(InputError, match="quantities were"):
        sample(with_quantities(lambda xi: {"b": xi}), parameters=SLOPE, resume=True, **LINE)


def test_a_long_plain_vector_is_whole_at_every_draw_as_in_format_1():
    model = toy_models.Affine(np.full((1, 6000), 0.01))
    run = sample(lambda *_: model, prior_mean=np.zeros(6000), steps=3, **LINE)
    assert run.posterior["xi"].shape == (1, 3, 6000)


@pytest.mark.slow
def test_a_long_vector_is_thinned_and_its_named_neighbours_are_not():
    size = 20_001

    def build(comm, fidelity):
        model = toy_models.Affine(np.full((1, size), size**-0.5))
        model.quantities = lambda xi: {"total": xi.sum()}
        return model if fidelity == "fine" else None

    parameters = {"cells": {"prior": "normal", "mean": 0, "sd": 1, "size": size - 1}, **SLOPE}
    for steps in (25, 410):
        run = sample(build, parameters=parameters, steps=steps, resume=True, **LINE)
    whole, kept = run["thinned"]["xi"], run.posterior["xi"]
    assert whole["draw"].values.tolist() == list(range(0, 410, 20))
    assert np.array_equal(whole.values[..., kept["parameter"]], kept[:, ::20])
    assert np.array_equal(run.posterior["slope"][:, ::20], whole[..., -1])
    np.testing.assert_allclose(run.posterior["total"][:, ::20], whole.sum("entry"))
    with h5py.File("run.h5") as file:
        checkpoint = file["checkpoint/state"].size
    assert Path("run.h5").stat().st_size - checkpoint < 0.1 * 8 * size * 410
    summary = summarize("run.h5")
    assert [each.name for each in summary.parameters][-2:] == ["cells[19999]", "slope"]
    assert "of the 20,001 parameters" in summary.basis[0]
