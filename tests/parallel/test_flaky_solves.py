"""Solves that fail by chance, or hang."""

import signal
from pathlib import Path

import numpy as np
import pytest
from flaky_models import Flaky
from pest_cases import DATA, MATRIX, SD
from support import (
    ROOT,
    Z_LIMIT,
    finish,
    launch,
    linear_posterior,
    wait_until,
    worst_moment_z,
)

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.storage.result import Result

EXACT = linear_posterior(MATRIX, DATA, SD, np.zeros(2), np.eye(2))


def run_on(model):
    given = {"data": DATA, "noise_sd": SD, "prior_mean": [0.0, 0.0], "progress": False}
    run = sample(
        lambda _, kind: model if kind == "fine" else None, steps=8000, output="r.h5", **given
    )
    return worst_moment_z(run.posterior["xi"].values, *EXACT), summarize("r.h5")


@pytest.mark.parametrize("by_state", [False, True])
def test_scattered_failures_leave_the_posterior_and_the_verdict(by_state):
    error, summary = run_on(Flaky(lambda _: 0.05, by_state))
    assert error < Z_LIMIT and summary.verdict == "Converged" and not summary.cuts
    assert any("scattered" in each for each in summary.advice)
    assert summary.search.unfinished <= 1 and len(summary.modes) == 1
    assert summary.quantities[0].ess_bulk > 400


@pytest.mark.parametrize(
    "chance",
    [lambda xi: 0.45 * (xi[0] > 0.7), lambda xi: 1.0 if xi[0] > 1.15 else 0.05],
    ids=["likelier in one part", "a region among scattered ones"],
)
def test_failures_that_favour_a_part_are_a_cut(chance):
    error, summary = run_on(Flaky(chance))
    assert error > Z_LIMIT and not summary.converged and summary.cuts[0].reaches_draws


@pytest.mark.slow
def test_a_hung_solve_is_named_and_the_run_stops_with_its_draws():
    Path("h.toml").write_text(
        f'[model]\nfactory = "{ROOT}/tests/flaky_models.py:hanging"\nafter = 3000\n'
        "[prior]\nsize = 2\n[data]\nvalues = [1.0, 0.4, 0.8]\nnoise_sd = 0.5\n"
        "[sampler]\nsteps = 100000\nwarmup = 50\nsurvey = false\n"
    )
    process = launch("h.toml")
    wait_until(Path("hangs").exists, process)
    process.send_signal(signal.SIGTERM)
    done = finish(process)
    assert done.returncode == 75 and "fine forward solve on rank 0 has run for" in done.stderr
    assert Result("run.h5").status == "stopped" and Result("run.h5").draws > 500
