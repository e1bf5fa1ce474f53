"""The estimator alone, on draws of a normal law whose integral is known."""

import numpy as np
import pytest
from scipy import signal, stats

from parallel_repcnld.sampling.evidence import bridge

LOG = -731.0


def estimate(seed, shift=1.0, memory=0.0, count=2000, drift=0.0, hidden=0.0):
    """The reference is N(shift, 1). A second mode at 6, of weight `hidden`, gets no draw."""
    random = np.random.default_rng(seed)
    kicks = np.sqrt(1 - memory**2) * random.normal(size=count + 500)
    draws = signal.lfilter([1], [1, -memory], kicks)[500:] + drift * (np.arange(count) > count / 2)

    def log_ratios(x):
        density = stats.norm.pdf(x) + hidden * stats.norm.pdf(x, 6, 0.1)
        return LOG + np.log(density) - stats.norm.logpdf(x, shift, 2 if hidden else 1)

    reference = random.normal(shift, 2 if hidden else 1, count)
    return bridge.estimate(log_ratios(draws), log_ratios(reference))


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_the_stated_error_is_the_true_one(memory):
    found = [estimate(seed, 2.0, memory) for seed in range(40)]
    scores = [(each.log - LOG) / each.error for each in found]
    # Their mean square has the standard error 0.22. Taken as independent, the slow draws give 9.
    assert np.mean(np.square(scores)) == pytest.approx(1, abs=0.6)
    assert not any(each.doubt for each in found)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"shift": 9.0}, "overlaps"),
        ({"drift": -1.0}, "two halves"),
        ({"hidden": 1.0, "shift": 2.0}, "never visited"),
    ],
)
def test_what_makes_it_doubtful(fault, reason):
    assert reason in estimate(0, **fault).doubt


def test_a_reference_at_which_every_solve_fails():
    assert "overlaps" in bridge.estimate(np.linspace(0, 1, 100), np.full(400, -np.inf)).doubt
