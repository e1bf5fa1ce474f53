"""Masked, complex and labelled values, from a script or a model: read rightly, or refused."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mpi4py import MPI
from support import Z_LIMIT, linear_posterior, worst_moment_z

from parallel_repcnld import InputError, sample
from parallel_repcnld.analysis.report import write_report
from parallel_repcnld.analysis.statistics import readings
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.python_values import plain_settings
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.storage.result import Result

MATRIX = np.array([[1 + 2j, 0.5], [-1j, 1 + 1j], [0.3, 2 - 1j]])
DATA, SD = np.array([1 + 1j, 0.5 - 1j, -0.2 + 0.4j]), np.array([0.5, 1.0, 0.8])
MASKED = np.ma.array([1.0, 2.0], mask=[False, True])
BRIEF = {"steps": 2, "warmup": 0, "settings": {"sampler.survey": False}}


def run(methods, **options):
    options = {"prior_mean": [0.0, 0.0], "method": "pcnld", "progress": False, **options}
    model = SimpleNamespace(**methods)
    return sample(lambda _, fidelity: model if fidelity == "fine" else None, **options)


def returned(method, value):
    """What the sampler makes of it."""
    methods = {"predict": abs, "pullback": abs, "potential": sum, method: lambda *_: value}
    observations = None if method in ("potential", "gradient") else 2
    model = CheckedModel(SimpleNamespace(**methods), "fine", 2, observations)
    if method in ("predict", "potential"):
        return model.forward(np.ones(2))
    return model.adjoint(np.ones(2), np.ones((1, 2) if method == "pullback_many" else 2)).ravel()


@pytest.mark.parametrize("method", ["predict", "pullback", "pullback_many", "gradient"])
def test_all_that_a_model_returns_is_read_alike(method):
    def read(value):
        return returned(method, [value] if method == "pullback_many" else value)

    for gapped in MASKED, [1.0, np.ma.masked], pd.Series([1, pd.NA]), [1, complex(2, np.nan)]:
        assert np.array_equal(read(gapped), [1, np.nan], equal_nan=True)
    for whole in pd.Series([1, 2]), xr.DataArray([1, 2]), [1 + 1e-16j, 2]:
        assert read(whole).tolist() == [1, 2]
    for wrong in np.array([1, 2 + 1e-6j]), np.array([1, np.complex128(2j)], object):
        with pytest.raises(InputError, match=f"{method}.* complex numbers"):
            read(wrong)


def test_a_data_frame_of_one_column_is_a_vector():
    assert returned("predict", pd.DataFrame([1, 2])).tolist() == [1, 2]


def test_a_potential_is_read_alike():
    assert np.isnan(returned("potential", np.ma.log(-1.0)))
    with pytest.raises(InputError, match="complex"):
        returned("potential", np.emath.log(-1.0))


def test_no_draw_lies_where_the_prediction_is_masked_and_a_masked_quantity_is_nan():
    methods = {
        "predict": np.ma.log,
        "quantities": lambda xi: pd.Series({"excess": np.ma.sqrt(xi - 1)}),
    }
    posterior = run(
        methods, data=[-0.5], noise_sd=1, prior_mean=[0.5], steps=300, warmup=50
    ).posterior
    assert posterior.xi.min() > 0
    assert np.array_equal(np.isnan(posterior.excess), posterior.xi < 1)


@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray, pd.DataFrame, pd.Index, np.ma.array])
def test_labelled_arrays_stand_for_lists(kind):
    def given(vector, matrix):
        keys = "data.values", "data.noise_sd", "prior.mean", "sampler.start", "parameters.fixed"
        return {
            **dict.fromkeys(keys, vector),
            "parameters.free": {"prior": "normal", "mean": vector, "sd": 1},
            "data.noise_covariance": matrix,
        }

    matrix = np.eye(2) if kind in (pd.Series, pd.Index) else kind(np.eye(2))
    assert plain_settings(given(kind([1.0, 2.5]), matrix)) == given([1, 2.5], [[1, 0], [0, 1]])
    assert Sensors(kind([1.0, 2.5]), kind([3, 4])).times.tolist() == [3, 4]


def test_a_series_gives_the_draws_of_its_list():
    first, second = (
        run({"predict": kind}, data=kind([1.0, 1.2]), noise_sd=kind([1, 2]), **BRIEF).posterior.xi
        for kind in (list, pd.Series)
    )
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"data": MASKED}, "Entry 2 of data.values is masked"),
        ({"data": pd.Series([1, None], dtype="Float64")}, "Entry 2 of data.values is masked"),
        ({"noise_sd": MASKED}, "Entry 2 of data.noise_sd is masked"),
        ({"prior_mean": [np.ma.masked, 1]}, "Entry 1 of prior.mean is masked"),
        ({"prior_mean": [1j, 1]}, "prior.mean is complex"),
        ({"noise_sd": 1 + 1j}, "data.noise_sd is complex"),
        ({"data": pd.DataFrame({"x": [0, 1], "value": [1, 2]})}, "Pass the readings alone"),
        ({"data": pd.to_datetime(["2020", "2021"])}, "dates"),
        ({"noise_sd": pd.Series([1, 2], [1, 0])}, "labels of the data in another order"),
        ({"data": [1j, 2]}, "real numbers for complex readings"),
    ],
)
def test_what_cannot_be_read_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run({"predict": abs}, **{"data": pd.Series([1.0, 2.0]), "noise_sd": 1, **BRIEF, **options})


@pytest.mark.parametrize("points", [MASKED, [1j, 2], pd.to_timedelta([1, 2], "s")])
def test_sensors_take_real_numbers_only(points):
    with pytest.raises(InputError, match="sensors' points"):
        Sensors(points)


@pytest.mark.slow
def test_complex_readings_give_the_posterior_of_both_parts():
    methods = {"predict": MATRIX.dot, "pullback": lambda _, weights: MATRIX.conj().T @ weights}
    options = {"data": DATA, "noise_sd": SD, "warmup": 200, "output": "run.h5"}
    run(methods, steps=100, **options)
    xi = run(methods, steps=1500, resume=True, **options).posterior.xi.values
    stacked = np.r_[MATRIX.real, MATRIX.imag], np.r_[DATA.real, DATA.imag], np.r_[SD, SD]
    prior = np.zeros(2), np.eye(2)
    assert worst_moment_z(xi, *linear_posterior(*stacked, *prior)) < Z_LIMIT
    assert worst_moment_z(xi, *linear_posterior(MATRIX.real, DATA.real, SD, *prior)) > Z_LIMIT
    summary = summarize("run.h5")
    assert summary.converged
    assert {each.place: each.value for each in summary.fit.worst}[
        "reading 2 (imaginary part)"
    ] == -1
    series = readings.arrange(Result("run.h5")).series
    assert {title: each.tolist() for title, each in series.items()} == {
        "real part": [0, 2, 4],
        "imaginary part": [1, 3, 5],
    }
    assert write_report([Path("run.h5")], Path("report")).exists()
    with pytest.raises(InputError, match=r"data\.values has changed"):
        run(methods, steps=1600, resume=True, **{**options, "data": DATA.conj()})


def test_the_complex_pullback_is_the_gradient_and_its_conjugate_is_refused():
    model = SimpleNamespace(predict=MATRIX.dot, pullback=lambda _, w: (MATRIX.conj().T @ w).real)
    jacobian = np.stack([MATRIX.real, MATRIX.imag], axis=1).reshape(6, 2)
    for _ in "by rows", "at once":
        checked = CheckedModel(model, "fine", 2, 6, is_complex=True)
        assert checked.forward(np.ones(2)) == pytest.approx(jacobian.sum(axis=1))
        assert checked.adjoint(np.ones(2), np.eye(6)) == pytest.approx(jacobian)
        model.pullback_many = lambda _, weights: weights @ MATRIX.conj()
    with pytest.raises(InputError, match="lacks a complex conjugate"):
        run({"predict": MATRIX.dot, "pullback": lambda _, w: w @ MATRIX}, data=DATA, noise_sd=1)
    with pytest.raises(InputError, match="to fit both parts, give complex ones"):
        run({"predict": MATRIX.dot}, data=DATA.real, noise_sd=1)


@pytest.mark.parametrize(
    "data",
    [
        {"values": DATA.real.tolist(), "imaginary": DATA.imag.tolist(), "noise_sd": SD.tolist()},
        {"file": "vector.npy", "noise_sd": SD.repeat(2).tolist()},
        {"file": "records.npy", "noise_covariance": np.diag(SD**2).tolist()},
        {"file": "table.csv"},
    ],
)
def test_every_way_to_give_complex_readings(data):
    np.save("vector.npy", DATA)
    np.save("records.npy", np.rec.fromarrays([[1, 2, 3], DATA], names="x,value"))
    rows = np.c_[[1, 2, 3], DATA.real, DATA.imag, SD]
    np.savetxt("table.csv", [*rows, [4, np.nan, np.nan, 1]], header="x Re Im sd", comments="")
    config = load_config({"model": {"factory": "a:b"}, "data": data})
    problem = make_problem(config, MPI.COMM_SELF, lambda comm, fidelity, sensors=None: sensors)
    assert problem.likelihood.values.tolist() == [1, 1, 0.5, -1, -0.2, 0.4]
    assert problem.likelihood.misfit(np.zeros(6)) == pytest.approx(0.5 * sum(abs(DATA / SD) ** 2))
    if problem.sensors:
        assert problem.build(None, "fine").points.ravel().tolist() == [1, 2, 3]
        assert problem.sensors.points.ravel().tolist() == [1, 1, 2, 2, 3, 3]


def test_a_complex_file_is_no_prior_mean():
    np.save("mean.npy", DATA[:2])
    with pytest.raises(InputError, match="only readings may be"):
        run({"predict": abs}, data=[1, 2], noise_sd=1, prior_mean="mean.npy")
