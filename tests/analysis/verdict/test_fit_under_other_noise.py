"""The poor-fit warning must not take outliers, or errors that go together, for a bad model."""

import numpy as np
import pytest
import toy_models

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize

COUNT = 40
NOISE = np.random.default_rng(0).standard_normal(COUNT)
WITH_OUTLIER = np.where(np.arange(COUNT) == 3, 300.0, NOISE)
SHARED = 0.99 + 0.01 * np.eye(COUNT)
STUDENT = {"data.noise_sd": 1.0, "data.noise": "student-t", "data.noise_degrees": 4}
SHARED_STUDENT = {"data.noise_covariance": SHARED, "data.noise": "student-t"}


def learnt(upper):
    return {"data.noise_sd": {"prior": "loguniform", "lower": 1e-4, "upper": upper}}


def summary_of(data, settings):
    def build(comm, fidelity):
        return toy_models.Affine(np.full((COUNT, 1), 1e-3)) if fidelity == "fine" else None

    options = {"steps": 40, "warmup": 40, "method": "pcnld", "progress": False}
    sample(build, data=data, prior_mean=[0.0], settings=settings, output="run.h5", **options)
    return summarize("run.h5")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "settings", "is_poor"),
    [
        (WITH_OUTLIER, STUDENT, False),
        (20 * NOISE, STUDENT, True),
        (20 * NOISE, learnt(100), False),
        (20 * NOISE, learnt(5), True),
        (WITH_OUTLIER, learnt(100), True),
        (2.5 + 0.1 * NOISE, {"data.noise_covariance": SHARED}, False),
        (NOISE, {"data.noise_covariance": SHARED}, True),
        (2.5 + 0.4 * NOISE, SHARED_STUDENT, False),
        (20 * NOISE, SHARED_STUDENT, True),
    ],
)
def test_the_fit_is_judged_by_the_run_s_own_noise(data, settings, is_poor):
    assert summary_of(data, settings).fit.poor == is_poor


@pytest.mark.parametrize("has_arcs", [True, False])
def test_residuals_that_run_in_arcs_are_pointed_out(has_arcs):
    times = np.random.default_rng(1).permutation(COUNT)
    values = np.sin(times / 5) if has_arcs else NOISE
    np.savetxt("data.csv", np.c_[times, values], delimiter=",", header="time,value", comments="")
    summary = summary_of("data.csv", learnt(100))
    assert ("arcs" in " ".join(summary.advice)) == has_arcs and not summary.caveats
