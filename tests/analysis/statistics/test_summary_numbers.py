import json
import os
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pytest
from analysis.synthetic import autoregressive, write_run

from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.analysis.summary_text import format_summary
from parallel_repcnld.storage.result import Result

CORRELATION, TIME, DRAWS = 0.8, 9.0, 80_000
# Four standard errors of an integrated time summed over W = 40 lags: √(2(2W + 1)/N).
TIME_TOLERANCE = 4 * np.sqrt(162 / DRAWS)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    xi = 3 + 2 * autoregressive((2, DRAWS // 2, 2), CORRELATION)
    path = tmp_path_factory.mktemp("summary") / "run.h5"
    return write_run(path, xi, sampler={"thin": 3}, swap_rates=(0.4, 0.25))


@pytest.fixture(scope="module")
def summary(path):
    return summarize(path)


def test_estimates_match_the_autoregressive_closed_forms(summary):
    ess = DRAWS / TIME
    error = 2 / np.sqrt(ess)
    for each in summary.parameters:
        assert (each.ess_bulk, each.ess_paper) == pytest.approx((ess, ess), rel=TIME_TOLERANCE)
        assert each.mcse_mean == pytest.approx(error, rel=TIME_TOLERANCE / 2)
        assert (each.mean, each.sd) == pytest.approx((3, 2), abs=4 * error)
        # The standard error of a normal's 5 % quantile is 2.1 times that of its mean.
        assert (each.q05, each.q50, each.q95) == pytest.approx((-0.29, 3, 6.29), abs=8.4 * error)
    assert summary.converged
    assert summary.advice == []


def test_energy_lags_are_in_steps(summary):
    assert summary.energy.lags[:3] == [3, 6, 15]
    expected = CORRELATION ** np.array([1, 2, 5])
    assert summary.energy.autocorrelation[:3] == pytest.approx(expected, abs=4 * (5 / DRAWS) ** 0.5)
    assert summary.energy.integrated_time == pytest.approx(3 * TIME, rel=TIME_TOLERANCE)


def test_rates_and_costs(summary):
    assert summary.ess_per_second == summary.min_ess_bulk / 20
    assert summary.ess_per_fine_solve == summary.min_ess_bulk / 6000
    assert [level.acceptance for level in summary.levels] == pytest.approx([0.6, 0.5])
    assert (summary.swaps[0].first_stage_rate, summary.swaps[0].final_rate) == (0.4, 0.25)
    assert summary.round_trips == 14


def test_max_draws_bounds_every_read_but_not_the_counts(path, summary, monkeypatch):
    sizes, read = [], Result.read

    def recording(*arguments, **options):
        values = read(*arguments, **options)
        sizes.append(values.shape[0] * values.shape[1])
        return values

    monkeypatch.setattr(Result, "read", recording)
    bounded = summarize(path, max_draws=3001)
    assert 2500 < max(sizes) <= 3001
    assert bounded.swaps == summary.swaps
    assert "lower bound" in format_summary(bounded)
    assert "lower bound" not in format_summary(summary)


def test_parameters_keep_their_order_and_the_text_shows_the_worst(tmp_path):
    xi = autoregressive((1, 1000, 20)) + np.arange(20)
    xi[..., 17] = 17 + autoregressive((1, 1000), 0.9)
    summary = summarize(write_run(tmp_path / "run.h5", xi))
    assert [each.mean for each in summary.parameters] == pytest.approx(xi.mean(axis=(0, 1)))
    rows = [line for line in format_summary(summary, max_rows=1).split("\n") if line[:3] == "xi["]
    assert [row.split()[0] for row in rows] == ["xi[17]"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "xi",
    [
        np.zeros((2, 0, 1)),
        np.zeros((1, 1, 1)),
        autoregressive((1, 7, 2)),
        np.full((2, 500, 1), 0.1),
        np.full((1, 500, 1), np.inf),
    ],
    ids=["none", "one", "few", "constant", "infinite"],
)
def test_useless_draws_give_nulls_in_strict_json(tmp_path, xi):
    summary = summarize(write_run(tmp_path / "run.h5", xi, sampler={"method": "pcnld"}))
    record = json.loads(json.dumps(summary.to_dict(), allow_nan=False))
    assert record["min_ess_bulk"] is None
    assert record["parameters"][0]["r_hat"] is None
    assert record["converged"] is False
    assert "Not converged" in format_summary(summary)


def test_arviz_opens_the_file_as_it_is(path, summary):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    data = arviz.from_netcdf(path)
    assert data.posterior.xi.dims == ("chain", "draw", "parameter")
    expected = [each.ess_bulk for each in summary.parameters]
    assert arviz.ess(data).xi.values == pytest.approx(expected)


@pytest.mark.slow
def test_a_summary_is_quiet_and_needs_no_mpi_and_no_writable_cache(tmp_path):
    path = write_run(tmp_path / "run.h5", autoregressive((1, 50, 1)))
    script = (
        "import sys; from parallel_repcnld.analysis.summary import summarize\n"
        "assert summarize(sys.argv[1]).min_ess_bulk > 0\n"
        "assert not {'mpi4py', 'firedrake', 'arviz'} & set(sys.modules)"
    )

    environment = {
        **os.environ,
        "XDG_CACHE_HOME": str(path / "cache"),
        "MPLCONFIGDIR": matplotlib.get_cachedir(),
    }
    done = subprocess.run(
        [sys.executable, "-c", script, path], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
