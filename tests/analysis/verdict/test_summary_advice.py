import re

import numpy as np
import pytest
from analysis.synthetic import autoregressive, draws_of_two_modes, two_modes, write_run

from parallel_repcnld.analysis.summary import summarize

GOOD = autoregressive((2, 1000, 1))
MULTI_FIDELITY = {"method": "m-repcnld"}


@pytest.fixture
def judge(tmp_path):
    def judge(xi=GOOD, **options):
        summary = summarize(write_run(tmp_path / "run.h5", xi, **options))
        return summary.converged, " ".join(summary.advice)

    return judge


def test_a_good_run_gets_no_advice(judge):
    assert judge() == (True, "")
    assert judge(sampler=MULTI_FIDELITY) == (True, "")
    assert judge(swap={"verify": False}) == (True, "")


def test_the_suggested_steps_are_enough(judge):
    long = autoregressive((2, 40_000, 1), 0.9)
    converged, advice = judge(long[:, :1500], sampler={"thin": 10})
    assert not converged
    steps = int(re.search(r"--resume --steps (\d+)", advice)[1])
    assert steps < 10 * long.shape[1]
    assert judge(long[:, : steps // 10], sampler={"thin": 10})[0]


def test_chains_that_disagree(judge):
    converged, advice = judge(GOOD + np.array([0, 3])[:, None, None])
    assert not converged
    assert "chains disagree" in advice
    assert "sampler.replicas" in advice


def test_one_drifting_chain(judge):
    xi = GOOD[:1] + np.linspace(0, 4, 1000)[:, None]
    converged, advice = judge(xi, sampler={"method": "pcnld"})
    assert not converged
    for words in ("R-hat is", "--warmup", "--method repcnld", "--chains"):
        assert words in advice


def test_one_stuck_parameter_among_good_ones(judge):
    converged, advice = judge(np.concatenate([GOOD, np.ones_like(GOOD)], axis=2))
    assert not converged
    assert "xi[1] never change" in advice


def test_a_run_in_warm_up(judge):
    converged, advice = judge(GOOD[:, :0], status="running", sampler={"steps": 10_000})
    assert not converged
    assert "too few draws" in advice
    assert "warm-up step 40 of 100" in advice
    assert "--steps" not in advice


def test_a_diverged_run_never_counts_as_converged(judge):
    converged, advice = judge(status="diverged", failure="the state ran away")
    assert not converged
    assert "diverged (the state ran away)" in advice


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"status": "stopped", "sampler": {"steps": 5000}}, "stopped at step 1,000 of 5,000"),
        ({"sampler": {"adjusted": False, "step_size": 0.1}}, "sampler.adjusted = true"),
        ({"sampler": MULTI_FIDELITY, "swap": {"verify": False}}, "swap.verify = true"),
        ({"sampler": {**MULTI_FIDELITY, "subchain": 8}, "acceptance": 0.05}, "subchain = 4"),
    ],
)
def test_warnings_leave_the_verdict_alone(judge, options, words):
    converged, advice = judge(**options)
    assert converged
    assert words in advice


def test_rare_swaps_get_a_ladder(judge):
    # erfc⁻¹(0.01) = 1.82 is 2.5 times erfc⁻¹(0.3), so the gap needs three parts.
    _, advice = judge(sampler={"temperatures": [1.0, 27.0]}, swap_rates=(0.01, 0.01))
    assert "sampler.replicas = 4" in advice
    assert "sampler.temperatures = [1, 3, 9, 27]" in advice


def test_refuted_swaps_blame_the_coarse_model(judge):
    _, advice = judge(sampler=MULTI_FIDELITY, swap_rates=(0.4, 0.02))
    assert "coarse model is too far" in advice
    assert "sampler.replicas" not in advice


def test_a_missed_component_overrules_good_mixing(judge):
    assert judge(draws_of_two_modes(GOOD.shape), constants=two_modes()) == (True, "")
    converged, advice = judge(draws_of_two_modes(GOOD.shape, left=0), constants=two_modes())
    assert not converged
    assert "component 1 has weight 0.4" in advice
    _, advice = judge(autoregressive(GOOD.shape, 0.9) + 4, constants=two_modes())
    assert "missed" in advice
    assert "--resume" not in advice


def test_a_component_too_light_to_expect_is_not_missed(judge):
    constants = {**two_modes(), "mixture_weights": [1e-5, 1 - 1e-5]}
    assert judge(draws_of_two_modes(GOOD.shape, left=0), constants=constants)[0]
