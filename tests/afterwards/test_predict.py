"""`predict` against closed forms."""

import gzip
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import afterwards_models as linear
import numpy as np
import pytest
import xarray
from afterwards_models import DATA, FORECAST, MATRIX, SD
from pest_cases import write_case
from storage.released import fields
from storage.stages import problem as staged
from support import Z_LIMIT, arviz, linear_posterior, repcnld

from parallel_repcnld import InputError, load, predict, read_field, sample
from parallel_repcnld.analysis.statistics import importance
from parallel_repcnld.analysis.statistics.predictions import described


def exact(offset=0.0, gain=1.0):
    return linear_posterior(gain * MATRIX, DATA - offset, SD, np.zeros(3), np.eye(3))


def summary_of(later):
    return json.loads(later.attrs["summary"])


def serving(predict, **more):
    return lambda _, kind: SimpleNamespace(predict=predict, **more) if kind == "fine" else None


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linear")
    (folder / "c.toml").write_text(linear.CONFIG)
    sample(folder / "c.toml", chains=2, steps=1000, output=folder / "run.h5", progress=False)
    before = (folder / "run.h5").read_bytes()
    yield folder / "run.h5"
    assert (folder / "run.h5").read_bytes() == before


def test_another_scenario_before_and_after_the_data(run):
    other = np.array([[1.0, 1, 1], [0, 3, -2]])
    later = predict(run, serving(other.dot), prior=True)
    assert later["prediction"].dims == ("draw", "reading") and later.sizes["draw"] == 1000
    draws = load(run).posterior["xi"].values[later["run_chain"], later["run_draw"]]
    assert later["prediction"].values == pytest.approx(draws @ other.T)
    summary = summary_of(later)
    for key, (mean, covariance) in (
        ("readings", exact()),
        ("prior_readings", (0 * FORECAST, np.eye(3))),
    ):
        for row, found in zip(other, summary[key], strict=True):
            upper = row @ mean + 1.645 * (row @ covariance @ row) ** 0.5
            assert abs(found["mean"] - row @ mean) < Z_LIMIT * found["mcse_mean"] < found["sd"] / 4
            assert abs(found["q95"] - upper) < Z_LIMIT * found["mcse_q95"]
    assert summary["same_readings"] is None


def test_errors_allow_for_correlation():
    series = np.random.default_rng(0).normal(size=400).repeat(10)
    assert described("", series)["mcse_mean"] == pytest.approx(400**-0.5, rel=0.2)


@pytest.mark.parametrize(
    ("offset", "gain"), [(0.15, 1), (0.1, 1.3), (0.5, 1), (0, 0.4), (2, 1), (0, 6)]
)
def test_reweighted_estimates_are_right_or_flagged(run, offset, gain):
    later = predict(run, draws=2000, settings={"model.offset": offset, "model.gain": gain})
    same, mean = summary_of(later)["same_readings"], exact(offset, gain)[0]
    wanted = {"forecast": FORECAST @ mean, "a": mean[0], "rest[0]": mean[1], "rest[1]": mean[2]}
    worst = max(abs(e["after"] - wanted[e["name"]]) / e["error"] for e in same["estimates"])
    assert worst < Z_LIMIT or not same["is_trusted"]
    if offset == 0.15:
        assert same["is_trusted"] and same["shift"] == pytest.approx(offset / SD)
        assert max(abs(e["before"] - wanted[e["name"]]) / e["error"] for e in same["estimates"]) > 6
    assert not (same["is_trusted"] and (offset == 2 or gain == 6))


def test_the_smoothed_weights_are_arviz_s():
    if not hasattr(arviz, "psislw"):
        pytest.skip("this ArviZ has no psislw")
    logs = 1.5 * np.random.default_rng(0).normal(size=1000)
    theirs, shape = arviz.psislw(logs.copy())
    found = importance.smoothed(logs)
    assert found.pareto_k == pytest.approx(shape) and found.weights == pytest.approx(np.exp(theirs))


def test_failed_solves_are_counted(run):
    with pytest.warns(UserWarning, match="solves failed.*too high"):
        later = predict(run, settings={"model.fails_above": 1.0})
    is_lost = later["a"].values > 1
    assert later.attrs["failed"] == is_lost.sum() > 0
    assert np.array_equal(np.isnan(later["forecast"]), is_lost)
    assert not summary_of(later)["same_readings"]["is_trusted"]


def test_so_is_one_that_lacks_a_prediction_that_others_have(run):
    with pytest.warns(UserWarning, match="solves failed"):
        later = predict(run, serving(lambda xi: [1, np.nan, np.inf if xi[0] > 1 else 0]))
    assert later.attrs["failed"] == np.sum(later["a"].values > 1)


def test_parameters_go_by_name_and_may_be_fixed(run):
    lines = linear.CONFIG.split("\n")
    Path("turned.toml").write_text("\n".join([*lines[:3], lines[4], lines[3]]))
    later = predict(run, "turned.toml", draws=20)
    assert later["forecast"].values == pytest.approx(later["xi"].values[:, [1, 2, 0]] @ FORECAST)
    Path("bare.toml").write_text("\n".join(lines[:2]))
    later = predict(run, "bare.toml", draws=20, settings={"parameters.a": 7.0})
    assert later["forecast"].values == pytest.approx(7 + later["rest"].values @ FORECAST[1:])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"settings": {"parameters.b": {"prior": "normal", "mean": 0, "sd": 1}}}, "no draws of b"),
        ({"problem": serving(np.asarray, size=5)}, "has 5 parameters"),
        ({"draws": 3}, "too few"),
        ({"sensors": [[0.0]]}, "no argument sensors"),
        ({"settings": {"model.fails_above": -9}}, "failed at every draw.*too high"),
    ],
)
def test_a_bad_question(run, arguments, said):
    with pytest.raises(InputError, match=said):
        predict(run, **arguments)


def test_it_never_writes_over_a_run_or_another_answer(run):
    with pytest.raises(InputError, match="is a run"):
        predict(run, output=run, overwrite=True)
    predict(run, serving(np.asarray), draws=20, output="later.h5")
    with pytest.raises(InputError, match="not the answer to this question"):
        predict(run, serving(np.asarray), draws=30, output="later.h5")
    with pytest.raises(InputError, match="model has changed"):
        predict(run, serving(np.square), draws=20, output="later.h5")


@pytest.mark.slow
def test_the_command_stops_and_resumes_to_the_same_numbers_on_three_ranks(run):
    asked = "predict", run, "--prior", "--draws", 200, "--output", "later.h5", "--json"
    repcnld(*asked, status=75, environment={"STOP_AT": "120"})
    assert 100 < np.isfinite(xarray.load_dataset("later.h5")["forecast"]).sum() < 130
    summary = json.loads(repcnld(*asked, ranks=3).stdout)
    alone, shared = predict(run, draws=200, prior=True), xarray.load_dataset("later.h5")
    assert summary == summary_of(alone)
    assert all(alone[name].equals(shared[name]) for name in alone)
    ranked = json.loads(repcnld("worth", "later.h5", "--of", "forecast", "--json").stdout)
    assert len(ranked["share"]) == 4 and len(ranked["chosen"]) == 3


@pytest.mark.parametrize("release", ["61ae9b0", "4b2ceec", "521f2b8"])
def test_a_result_of_each_release(release):
    stored = Path(staged.__file__).with_name(f"{release}-sampling.h5.gz")
    Path("run.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    later = predict("run.h5", staged.build)
    xi = np.concatenate(load("run.h5").posterior["xi"].values)
    assert later["prediction"].values == pytest.approx(np.c_[xi[:, 0] ** 2, xi[:, 1]])
    assert summary_of(later)["same_readings"]["is_unmoved"]


def test_a_learnt_field_keeps_its_release_s_basis():
    stored = Path(fields.__file__).with_suffix(".h5.gz")
    Path("run.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    sample(fields.build, steps=12, output="run.h5", resume=True, **fields.OPTIONS)
    later = predict("run.h5", serving(np.asarray), settings={"parameters.f.points": fields.BETWEEN})
    assert later["prediction"].values == pytest.approx(
        read_field("run.h5").draws(fields.BETWEEN)[0]
    )
    with pytest.raises(InputError, match="same weights give another f"):
        predict("run.h5", serving(np.asarray), settings={"parameters.f.sd": 2.0})


def test_a_thinned_field_with_learnt_noise_at_other_points():
    points = np.random.default_rng(0).uniform(size=(1100, 2))
    field = {"prior": "matern", "points": points, "length": 0.02, "smoothness": 0.5}
    level = {"prior": "lognormal", "median": 1, "log_sd": 0.3}
    given = {"data": [1.0, 2.0], "noise_sd": level, "method": "pcnld", "warmup": 0, "steps": 40}
    run = sample(
        serving(lambda f: f[:2]), parameters={"f": field}, output="run.h5", progress=False, **given
    )
    later = predict("run.h5", serving(lambda f: f[:2]), prior=True)
    assert later["prediction"].values == pytest.approx(run.fit["prediction"].values[0, ::2])
    assert summary_of(later)["same_readings"]["is_unmoved"]
    moved = {"parameters.f.points": [points[0].tolist(), [9.0, 9.0]]}
    near, far = predict("run.h5", serving(np.asarray), draws=10, settings=moved)[
        "prediction"
    ].values.T
    assert near == pytest.approx(later["prediction"].values[::2, 0]) and 0.4 < far.std() < 2


def test_an_ensemble_of_a_program_says_that_it_is_approximate():
    with pytest.warns(UserWarning, match="approximate"):
        run = sample(write_case(), solves=100, output="run.h5", progress=False)
    shutil.copytree("case", "plan")
    Path("plan/model.sh").write_text(Path("case/model.sh").read_text().replace("2 * a", "5 * a"))
    with pytest.warns(UserWarning, match="approximate"):
        later = predict("run.h5", "plan/case.pst", prior=True, output="later.h5")
    assert later["later"].values == pytest.approx(
        (5 * run.ensemble["a"] + 3 * run.ensemble["b"])[0]
    )
    assert later["prior_later"].std() > 2 * later["later"].std()
    assert later["reading_name"].values.tolist() == ["sum", "gap", "own:a"]


def test_a_model_that_gives_a_potential():
    def build(_, fidelity, centre=0.0):
        model = SimpleNamespace(potential=lambda xi: 0.5 * (xi[0] - centre) ** 2)
        return model if fidelity == "fine" else None

    sample(build, prior_mean=[0.0], steps=2000, output="run.h5", progress=False)
    later = predict("run.h5", build, settings={"model.centre": 0.4})
    (moved,) = summary_of(later)["same_readings"]["estimates"]
    assert abs(moved["after"] - 0.2) < Z_LIMIT * moved["error"] < 0.2
