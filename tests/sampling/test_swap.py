import math

import numpy as np
import pytest
from support import Z_LIMIT, z_score
from toy_models import plan_for

from parallel_repcnld.errors import InputError
from parallel_repcnld.sampling import paper
from parallel_repcnld.sampling.coordinator import Coordinator, RoundTrips
from parallel_repcnld.sampling.moves import verified_swap
from parallel_repcnld.sampling.records import SwapTuning


@pytest.fixture(scope="module")
def energy_differences():
    """U − Ũ when the fine residual is the noise and the model error is independent of it."""
    random = np.random.default_rng(0)
    residual, error = random.normal(size=(2, 200_000, 45)) * np.array([1, 0.05**0.5])[:, None, None]
    return 0.5 * ((residual**2).sum(axis=1) - ((residual + error) ** 2).sum(axis=1))


@pytest.mark.parametrize("kind, ratio", [("none", 0.780), ("published", 0.470), ("rederived", 1.0)])
def test_estimator_ratios(kind, ratio, energy_differences):
    rule = SwapTuning(1, 1.5, paper.log_correction(kind, paper.inverse_gap(1, 1.5), 0.05, 45))
    # A large offset keeps every rate under its cap of 1.
    logs = [paper.log_swap_rate(each, 300.0, rule) for each in energy_differences.tolist()]
    estimates = np.exp(np.array(logs) + 300 * paper.inverse_gap(1, 1.5))
    error = estimates.std() / len(estimates) ** 0.5
    assert estimates.mean() == pytest.approx(ratio, abs=Z_LIMIT * error + 0.0005)


def cold_chain(kind, verify, steps=150_000):
    """Random-walk moves and our swap rule, for G(ξ) = ξ and G̃(ξ) = ξ + 0.3."""
    random = np.random.default_rng(1)
    rule = SwapTuning(1, 4, paper.log_correction(kind, 0.75, 0.36, 1))

    def fine(xi):
        return 0.5 * xi**2 + 2 * (xi - 1) ** 2

    def coarse(xi):
        return 0.5 * xi**2 + 2 * (xi - 0.7) ** 2

    x, y, chain = 0.8, 0.8, []
    jumps, thresholds = random.normal(size=(steps, 2)), -random.exponential(size=(steps, 4))
    for (dx, dy), (a, b, c, d) in zip(
        (jumps * [0.2, 1]).tolist(), thresholds.tolist(), strict=True
    ):
        x += dx * (a < fine(x) - fine(x + dx))
        y += dy * (b < (coarse(y) - coarse(y + dy)) / 4)
        before, after = (fine(x), coarse(y)), (fine(y), coarse(x))
        if c < paper.log_swap_rate(*before, rule) and (
            not verify or d < verified_swap.log_acceptance(before, after, rule)
        ):
            x, y = y, x
        chain.append(x)
    return np.array(chain)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, mean", [("none", 0.618), ("published", 0.635), ("rederived", 0.619)]
)
def test_only_the_verified_swap_gets_the_posterior_mean(kind, mean):
    unverified = cold_chain(kind, verify=False)
    assert abs(z_score(unverified, mean)) < Z_LIMIT
    assert abs(z_score(unverified, 0.8)) > 5 * Z_LIMIT
    assert abs(z_score(cold_chain(kind, verify=True), 0.8)) < Z_LIMIT


def test_published_correction_is_refused_past_its_bound():
    plan = plan_for(temperatures=[1, 4], correction="published")
    assert Coordinator(plan.swaps, None, 0.76, 1).temperatures == [1, 4]
    with pytest.raises(InputError, match=r"r = 0\.77 is past its bound, 0\.762"):
        Coordinator(plan.swaps, None, 0.77, 1)


def test_a_failed_solve_fails_verification():
    assert verified_swap.log_acceptance((1.0, 2.0), (math.inf, 1.0), SwapTuning(1, 2)) == -math.inf


@pytest.mark.parametrize("levels", [3, 4, 7])
def test_even_odd_swaps_that_all_succeed_make_a_round_trip_every_second_round(levels):
    trips, counts = RoundTrips([1] + [0] * (levels - 1)), []
    settings = plan_for(replicas=levels).swaps
    for swap_round in range(100):
        for pair in settings.pairs_to_try(swap_round):
            trips.swap(pair)
        counts.append(trips.count)
    assert counts[2 * levels - 3] == 0
    assert counts[-1] - counts[-41] == 20
