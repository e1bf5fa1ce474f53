"""The evidence of whole runs: its value, its solves, restarts, and when it is withheld."""

import signal
from types import SimpleNamespace

import evidence_cases
import numpy as np
import pytest
from mpi4py import MPI
from rugged_models import posed
from scipy import integrate, stats
from support import Z_LIMIT
from toy_models import Affine, Troubled

from parallel_repcnld import sample
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.analysis.summary_text import format_summary
from parallel_repcnld.parallel.messages import wait_for_all
from parallel_repcnld.storage.result import Result

SHORT = {"method": "pcnld", "warmup": 100, "progress": False}
LINE = {"data": [1.0], "noise_sd": 0.5}
BOUNDED = {"parameters": {"x": {"prior": "uniform", "lower": 0, "upper": 4}}, **LINE}


def weighed(arguments, path="run.h5", **changes):
    sample(**{**SHORT, "evidence": True, **arguments, **changes}, output=path)
    return summarize(path)


def stored(path):
    return Result(path).checkpoint(0)["evidence"]


def fixed_and_gamma():
    parameters = {"held": 0.25, "x": {"prior": "gamma", "shape": 2, "scale": 1}}
    exact = integrate.quad(lambda x: stats.norm.pdf(1, x + 0.5, 0.5) * stats.gamma.pdf(x, 2), 0, 20)
    return posed(Affine([[2.0, 1.0]]), parameters=parameters, **LINE), np.log(exact[0])


def complex_with_a_hybrid_prior():
    class Turned:
        def predict(self, xi):
            return xi * (1 + 2j)

    x = evidence_cases.GRID
    logs = stats.norm.logpdf(1, x, 0.5) + stats.norm.logpdf(1.5, 2 * x, 0.5) - 2 * abs(x)
    keys = {"data": [1 + 1.5j], "noise_sd": 0.5, "prior_mean": [0.0]}
    exact = evidence_cases.log_integral(logs) - evidence_cases.log_integral(-2 * abs(x))
    return posed(Turned(), **keys, settings={"prior.laplace": 2.0}), exact


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        lambda: evidence_cases.folded(0, (4, 3, 2)),
        evidence_cases.sorted_readings,
        lambda: evidence_cases.learnt_noise(0, 8, 10),
        evidence_cases.cut_potential,
        fixed_and_gamma,
        complex_with_a_hybrid_prior,
    ],
    ids=["modes", "copies", "learnt noise", "cut potential", "named", "complex hybrid"],
)
def test_it_is_that_of_a_closed_form_or_quadrature(case):
    arguments, exact = case()
    summary = weighed(arguments, ess=600)
    assert summary.evidence, summary.advice
    assert summary.evidence.error < 0.05
    assert abs(summary.evidence.log - exact) < Z_LIMIT * summary.evidence.error
    assert summary.to_dict()["evidence"].keys() == {"log", "error"}
    assert "Log evidence" in format_summary(summary)


@pytest.mark.slow
def test_the_survey_s_own_solves_give_it_unasked():
    ring = SimpleNamespace(predict=lambda xi: np.hypot(*xi)[None])
    arguments = posed(ring, data=[1.2], noise_sd=0.1, prior_mean=[0.0, 0.0])
    found = weighed(arguments, evidence=None, ess=500).evidence
    exact = integrate.quad(lambda r: stats.rayleigh.pdf(r) * stats.norm.pdf(r, 1.2, 0.1), 0, 2)[0]
    assert abs(found.log - np.log(exact)) < Z_LIMIT * found.error < 0.4
    assert stored("run.h5")["solves"] == 0


@pytest.mark.slow
def test_a_stop_or_a_late_request_changes_nothing_and_every_solve_is_counted():
    calls, stops_at = [], [0]

    def count(xi):
        calls.append(xi)
        if len(calls) == stops_at[0]:
            signal.raise_signal(signal.SIGTERM)

    arguments = posed(Troubled(count), **BOUNDED, steps=200)
    whole = weighed(arguments, "whole.h5")
    assert whole.solves["fine_forward"] == len(calls)

    before = weighed(arguments, evidence=False)
    assert before.solves["fine_forward"] == whole.solves["fine_forward"] - 400
    stops_at[0] = len(calls) + 100
    with pytest.warns(UserWarning, match="Stopped"):
        stopped = weighed(arguments, resume=True)
    assert stopped.status == "stopped" and "not yet estimated" in stopped.advice[-1]
    assert weighed(arguments, resume=True, evidence=None).solves == whole.solves
    np.testing.assert_equal(stored("run.h5"), stored("whole.h5"))

    weighed(arguments, resume=True, evidence=None, steps=220)
    assert stored("run.h5")["estimate"] != stored("whole.h5")["estimate"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"steps": 100}, "has not converged"),
        ({"steps": 5}, "has not converged"),
        ({"paper": True, "steps": 100}, "without --paper"),
    ],
)
def test_it_is_withheld_with_the_reason(changes, reason):
    summary = weighed(posed(Affine(1.0), prior_mean=[0.0], **LINE), **changes)
    assert summary.to_dict()["evidence"] is None
    assert reason in summary.advice[-1]


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("chains", [1, 3])
def test_it_is_the_same_on_any_number_of_ranks(shared_folder, chains):
    def on(comm, name):
        options = {"steps": 150, "warmup": 50, "chains": chains, "progress": False}
        sample(**posed(Affine(1.0), **BOUNDED), **options, evidence=True, comm=comm, output=name)
        return stored(name)

    world = MPI.COMM_WORLD
    shared = on(world, shared_folder / "shared.h5")
    if world.rank == 0:
        np.testing.assert_equal(shared, on(MPI.COMM_SELF, "alone.h5"))
        assert shared["solves"] >= 400
    wait_for_all(world)
