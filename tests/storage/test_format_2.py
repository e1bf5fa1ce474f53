"""A stored result of format 2 opens whole and resumes, whatever has changed in the code since.

It is the problem of decay.py, run with --steps 20 --set sampler.chains=1.
"""

import gzip
from pathlib import Path

import numpy as np
from storage import decay
from support import Z_LIMIT, z_score

from parallel_repcnld import load, sample
from parallel_repcnld.analysis.summary import summarize

STORED = Path(__file__).with_name("format-2.h5.gz")


def mean_rate(levels):
    """By quadrature over the rate and both heights. Each noise level is integrated by a sum too."""
    rates, heights = np.linspace(0.45, 0.56, 111), np.linspace(1.6, 3.6, 401)
    sds = np.geomspace(1e-3, 1, 100)
    density = np.exp(-0.5 * np.log(rates) ** 2) / rates
    for well in (decay.WELL == 0, decay.WELL == 1):
        predicted = heights[:, None] * np.exp(-rates[:, None, None] * decay.TIMES[well])
        squares = ((predicted - levels[well]) ** 2).sum(axis=2)
        likelihood = sum(np.exp(-0.5 * squares / sd**2) / sd ** well.sum() for sd in sds)
        density *= likelihood @ np.exp(-0.5 * (heights - 2) ** 2)
    return rates @ density / density.sum()


def test_it_keeps_its_records_and_goes_on_to_the_right_posterior():
    Path("run.h5").write_bytes(gzip.decompress(STORED.read_bytes()))
    before = load("run.h5")
    assert before.posterior["half life"].shape == (1, 20)
    assert summarize("run.h5").modes[0].share == 1
    run = sample(
        decay.write_problem(), chains=1, steps=600, output="run.h5", resume=True, progress=False
    )
    for group in ("posterior", "posterior_predictive", "log_likelihood", "sample_stats"):
        for name, values in before[group].data_vars.items():
            assert np.array_equal(run[group][name][:, :20], values)
            assert np.isfinite(run[group][name]).all()
    expected = mean_rate(run.observed_data["values"].values)
    assert abs(z_score(run.posterior["rate"].values, expected)) < Z_LIMIT
