"""More chains must not make a wrong run easier to pass, nor a right one impossible."""

import numpy as np
import pytest
from analysis.synthetic import autoregressive, surveyed, write_run
from support import arviz

from parallel_repcnld.analysis.statistics.estimates import estimate
from parallel_repcnld.analysis.summary import summarize


@pytest.mark.parametrize("shape", [(1, 401), (2, 8), (3, 11), (4, 200)])
@pytest.mark.parametrize("decimals", [0, 9])  # rounding makes ties
@pytest.mark.parametrize("kind", ["plain", "alternating", "drifting"])
def test_the_ess_is_that_of_arviz(shape, decimals, kind):
    draws, times = autoregressive((*shape, 1))[..., 0], np.arange(shape[1])
    draws = {"plain": draws, "alternating": draws * (-1) ** times, "drifting": draws + times}[kind]
    found = estimate("x", draws := draws.round(decimals))
    assert found.mcse_mean == pytest.approx(arviz.mcse(draws, method="mean"))
    squares = (draws - draws.mean()) ** 2  # ArviZ's own error of the sd differs between versions
    of_variance = arviz.mcse(squares, method="mean") * np.sqrt(1 - 1 / draws.size)
    assert found.mcse_sd == pytest.approx(of_variance / (2 * draws.std()))
    assert found.ess_bulk == pytest.approx(arviz.ess(draws, method="bulk"))
    assert found.ess_tail == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)))


@pytest.fixture
def judge(tmp_path):
    def judge(xi, **options):
        summary = summarize(write_run(tmp_path / "run.h5", xi[..., None], **options))
        return summary.converged, " ".join(summary.advice)

    return judge


@pytest.mark.parametrize("chains", [2, 4])
def test_r_hat_is_the_usual_one_for_few_chains(chains):
    draws = autoregressive((chains, 301), 0.9) * np.linspace(1, 1.5, chains)[:, None]
    assert estimate("x", draws).r_hat == pytest.approx(arviz.rhat(draws), abs=1e-12)


@pytest.mark.parametrize("chains", [16, 512])
def test_r_hat_counts_in_full_what_lasts(chains):
    offsets = np.random.default_rng(1).permutation(np.linspace(-1, 1, chains))
    offsets *= 0.3 / offsets.std()
    found = estimate("x", autoregressive((chains, 32_000 // chains), 0.3) + offsets[:, None])
    assert found.r_hat == pytest.approx(np.hypot(1, 0.3), abs=0.01)


def test_r_hat_does_not_jump_with_the_length():
    draws = autoregressive((64, 1001), 0.96)
    assert np.ptp([estimate("x", draws[:, :length]).r_hat for length in (998, 999, 1000)]) < 5e-4


def test_short_chains_that_have_mixed_pass(judge):
    draws = autoregressive((128, 120), 0.5)
    assert arviz.rhat(draws) > 1.01
    assert judge(draws)[0]


def one_changed(value):
    draws = autoregressive((128, 100))
    draws[5] = value(draws[5])
    return draws


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draws", "words"),
    [
        (autoregressive((512, 50), 0.999), "25 for each chain"),
        (one_changed(lambda chain: 30.0), "kept apart"),
        (one_changed(lambda chain: chain + 1), "strays"),
        (one_changed(lambda chain: 0.01 * chain), "strays"),
        (autoregressive((256, 64)) + 0.6 * 0.8 ** np.arange(64), "not forgotten"),
        (autoregressive((256, 64)) * (1 - 0.6 * 0.8 ** np.arange(64)), "not forgotten"),
    ],
    ids=["unmixed", "one far", "one shifted", "one narrow", "drifting", "spreading"],
)
def test_faults_that_many_chains_would_average_away(judge, draws, words):
    converged, advice = judge(draws)
    assert not converged and words in advice


def test_shares_that_still_drift_from_the_start(judge):
    share = 0.1 + 0.15 * 0.8 ** np.arange(64)
    labels = (np.random.default_rng(2).random((256, 64)) < share).astype(int)
    converged, advice = judge(autoregressive((256, 64)), **surveyed([0.9, 0.1], labels))
    assert not converged and "still drifting" in advice


def test_one_rare_event_is_no_stray_chain():
    events = np.zeros((512, 50))
    events[7, 20:23] = 1
    assert estimate("x", events).stray < 4
