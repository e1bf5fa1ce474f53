"""Readings that the draws do not come near."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from analysis.synthetic import autoregressive, write_run
from toy_models import Affine

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize


def exact_run(values, noise_sd=0.4, scale=1.0):
    """Exact draws of one constant that every reading measures, under a flat prior."""
    count = len(values)
    xi = scale * (np.mean(values) + noise_sd / count**0.5 * autoregressive((2, 400, 1)))
    observed = {"values": scale * np.array(values), "noise_sd": np.full(count, scale * noise_sd)}
    return write_run(Path("run.h5"), xi, observed=observed, predictions=np.tile(xi, count))


def readings(count, seed=0):
    return 1 + 0.4 * np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize("count", [1, 5, 500, 3000])
def test_honest_noise_raises_no_warning(count):
    summary = summarize(exact_run(readings(count, count)))
    assert summary.verdict == "Converged"
    assert summary.fit.rms_residual == pytest.approx(1, abs=4 / (2 * count) ** 0.5)


@pytest.mark.parametrize("scale", [1e-15, 1.0, 1e15])
def test_one_bad_reading_is_found_among_hundreds_of_good_ones(scale):
    values = readings(800)
    values[617] = 1 + 8 * 0.4
    summary = summarize(exact_run(values, scale=scale))
    assert summary.fit.rms_residual < 1.1 and summary.fit.far_readings == 1
    assert summary.converged
    assert summary.verdict.startswith("Converged, but") and "reading 618 " in summary.verdict


def test_noise_set_too_low_is_found_though_no_reading_stands_out():
    summary = summarize(exact_run(1 + 0.8 * np.resize([1, -1], 100)))
    assert summary.fit.far_readings == 0
    assert "does not fit the data (the typical residual is 2 noise sd)" in summary.verdict


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            "x,time,value\n1,1,1.2\n2,1,0.7\n6204310.5,7,-999\n4,2,1.1\n",
            "line 4 at (6204310.5) at time 7",
        ),
        ("1.2\n0.7\n-999\n1.1\n", "line 3"),
    ],
)
def test_a_placeholder_is_named_by_its_line_place_and_time(text, name):
    Path("wells.csv").write_text(text)
    sample(
        lambda comm, fidelity, **_: Affine(np.ones((4, 1))) if fidelity == "fine" else None,
        data="wells.csv",
        noise_sd=0.4,
        prior_mean=[0.0],
        steps=50,
        warmup=200,
        output="run.h5",
        progress=False,
    )
    verdict = summarize("run.h5").verdict
    assert f"wells.csv {name} with the value -999" in verdict


@pytest.mark.parametrize(("third", "is_poor"), [(1.0, False), (-999.0, True)])
def test_without_predictions_the_misfit_comes_from_the_potential(third, is_poor):
    sample(
        lambda comm, fidelity: Affine(np.ones((3, 1)), -50) if fidelity == "fine" else None,
        data=[1.2, 0.7, third],
        noise_sd=0.4,
        prior_mean=[51.0],
        steps=50,
        warmup=200,
        settings={"prior.laplace": 1.0},
        output="run.h5",
        progress=False,
    )
    expected = summarize("run.h5").fit
    with h5py.File("run.h5", "r+") as file:
        del file["fit"]
    fit = summarize("run.h5").fit
    assert fit.poor == expected.poor == is_poor and not fit.worst
    assert fit.rms_residual == pytest.approx(expected.rms_residual)
