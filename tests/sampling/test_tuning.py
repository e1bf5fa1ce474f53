import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.tuning import metric
from parallel_repcnld.sampling.tuning.reservoir import Reservoir
from parallel_repcnld.sampling.tuning.step_size import StepSizeTuner
from parallel_repcnld.sampling.tuning.temperatures import TARGET_SWAP_RATE, retune_temperatures


def covariance_of(shape, size):
    root = np.array([shape.root(unit) for unit in np.eye(size)])
    return root @ root


def test_gradients_give_a_gaussian_s_covariance_from_few_badly_mixed_draws():
    random = np.random.default_rng(0)
    informed = random.normal(size=(3, 200))
    precision = np.eye(200) + informed.T @ informed
    positions = np.cumsum(0.1 * random.normal(size=(60, 200)), axis=0)
    shape = metric.fit_to_gradients(positions, positions @ precision)
    assert len(shape.scales) == 3
    assert np.linalg.eigvals(covariance_of(shape, 200) @ precision) == pytest.approx(1, abs=0.05)


def test_draws_alone_give_their_covariance():
    covariance = np.array([[0.04, 0.03], [0.03, 0.5]])
    positions = np.random.default_rng(0).multivariate_normal([1, 2], covariance, 20_000)
    shape = metric.fit_to_draws(positions, Metric.identity(2))
    assert covariance_of(shape, 2) == pytest.approx(covariance, rel=0.1)
    assert shape.inverse_root(shape.root(np.ones(2))) == pytest.approx(1)


def test_the_held_out_spread_finds_a_wide_direction_but_not_a_chance_one():
    shape = Metric(np.zeros(60), np.eye(60), np.full(60, 0.5))
    positions = 0.5 * np.random.default_rng(0).normal(size=(200, 60))
    error = (2 * len(positions)) ** -0.5
    assert (
        metric.held_out_spread(shape, positions)
        < 1 + 4 * error
        < metric.widest_spread(shape, positions)
    )
    positions[:, 7] *= 5
    assert metric.held_out_spread(shape, positions) == pytest.approx(5, rel=4 * error)


@pytest.mark.parametrize("scale", [1e-7, 0.3])
def test_step_size_settles_at_the_target_rate(scale):
    random, tuner = np.random.default_rng(0), StepSizeTuner(0.05, 0.574)
    for _ in range(2):
        for _ in range(2000):
            tuner.update(random.random() < np.exp(-tuner.step_size / scale))
        tuner.restart()
    assert np.exp(-tuner.step_size / scale) == pytest.approx(0.574, abs=4 * (0.25 / 1500) ** 0.5)


@pytest.mark.parametrize("keep_hottest", [True, False])
def test_ladder_tuning_evens_out_the_swap_rates(keep_hottest):
    def rates(temperatures):
        return erfc(np.diff(np.sqrt(np.log(temperatures) + 1)) * 2)

    temperatures = [1.0, 1.1, 1.2, 30.0]
    for _ in range(12):
        passed = list(1e6 * rates(temperatures))
        temperatures = retune_temperatures(temperatures, passed, [1e6] * 3, keep_hottest)
    expected = rates(temperatures).mean() if keep_hottest else TARGET_SWAP_RATE
    assert rates(temperatures) == pytest.approx(expected, abs=0.005)
    assert (temperatures[-1] == 30) == keep_hottest


@given(st.lists(st.integers(0, 50), min_size=1, max_size=8), st.booleans())
def test_a_tuned_ladder_starts_at_one_and_rises(passed, keep_hottest):
    start = [2.0**level for level in range(len(passed) + 1)]
    tuned = retune_temperatures(start, passed, [50] * len(passed), keep_hottest)
    assert tuned[0] == 1
    assert np.all(np.diff(tuned) > 0)


@given(st.integers(1, 3000))
def test_reservoir_is_bounded_and_evenly_spaced(count):
    reservoir = Reservoir(16)
    for number in range(count):
        reservoir.add(np.array(number), np.array(0))
    kept = np.array(reservoir.arrays[0])
    assert min(count, 8) <= len(kept) < 16
    assert np.all(np.diff(kept) == reservoir.stride)
