"""`worth` against closed forms and quadrature."""

from itertools import combinations

import numpy as np
import pytest
import xarray
from scipy.signal import lfilter
from scipy.stats import norm
from support import Z_LIMIT

from parallel_repcnld import InputError, worth


def later(readings, forecast, **coordinates):
    variables = {"prediction": (("draw", "reading"), readings), "q": ("draw", forecast)}
    return xarray.Dataset(variables, {name: ("reading", e) for name, e in coordinates.items()})


def draws(shape, correlation=0.0, seed=0):
    white = np.random.default_rng(seed).normal(size=shape)
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white, axis=0)


def linear_share(matrix, forecast, sd):
    across = matrix @ forecast
    return (
        across
        @ np.linalg.solve(matrix @ matrix.T + sd**2 * np.eye(len(matrix)), across)
        / (forecast @ forecast)
    )


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_linear_shares_and_the_best_three(correlation):
    matrix, forecast = draws((30, 8), seed=1), np.arange(8.0)
    xi = draws((2000, 8), correlation)
    ranked = worth(later(xi @ matrix.T, xi @ forecast), "q", 1.0, choose=3)
    errors = (
        ranked.share - [linear_share(each[None], forecast, 1) for each in matrix]
    ) / ranked.error
    assert abs(errors).max() < Z_LIMIT and errors.std() > 0.25
    best = max(linear_share(matrix[list(each)], forecast, 1) for each in combinations(range(30), 3))
    assert best - linear_share(matrix[ranked.chosen], forecast, 1) < 2 * ranked.together_error[-1]
    assert abs(ranked.together[-1] - best) < Z_LIMIT * ranked.together_error[-1] < 0.15


def test_two_that_tell_only_together_beat_the_best_alone():
    q, nuisance, *others = draws((1000, 40)).T
    readings = np.column_stack([*(q + 2 * each for each in others), q + 9 * nuisance, 9 * nuisance])
    assert sorted(worth(later(readings, q), "q", 0.1, choose=2).chosen) == [38, 39]


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_none_of_500_without_worth_beats_chance(correlation):
    xi = draws((1000, 502), correlation)
    forecast = np.exp(0.5 * xi[:, 0])
    xi[:, 1] = xi[:, 0]
    ranked = worth(later(xi[:, 1:], forecast), "q", 0.2, choose=1)
    assert np.flatnonzero(ranked.beats_chance).tolist() == ranked.chosen.tolist() == [0]
    assert (ranked.share < 3 * ranked.error)[1:].all()


@pytest.mark.parametrize("sd", [0.05, 0.5, 1.5])
def test_a_square_is_uncorrelated_and_yet_has_worth(sd):
    x = draws((1000, 1))
    ranked = worth(later(x, x[:, 0] ** 2), "q", sd)
    assert ranked.share[0] == pytest.approx(
        (1 + sd**2) ** -2, abs=min(0.1, Z_LIMIT * ranked.error[0])
    )


def test_a_wave_and_a_product():
    x, grid = draws((2000, 20)), np.linspace(-6, 6, 601)
    joint = norm.pdf(grid) * norm.pdf(grid[:, None], grid, 0.2)
    explained = np.sum((joint @ np.sin(4 * grid)) ** 2 / joint.sum(axis=1)) / joint.sum()
    ranked = worth(later(x[:, :1], np.sin(4 * x[:, 0])), "q", 0.2)
    assert ranked.share[0] == pytest.approx(2 * explained, abs=Z_LIMIT * ranked.error[0])
    ranked = worth(later(x, x[:, 3] + 2 * x[:, 3] * x[:, 11]), "q", 0.1, choose=2)
    assert ranked.chosen.tolist() == [3, 11] and ranked.together[-1] > 0.95


def test_the_readings_of_one_well_go_together_and_on_a_map():
    xi, wells = draws((1000, 3)), np.repeat([5.0, 1.0, 3.0], 4)
    found = later(xi.repeat(4, axis=1), xi @ [1, 2, 0], reading_x=wells, reading_y=wells**2)
    ranked = worth(found, "q", 2.0, choose=2, groups="place")
    assert ranked.names == ["5, 25", "1, 1", "3, 9"] and ranked.chosen.tolist() == [1, 0]
    assert (abs(ranked.share - [0.1, 0.4, 0]) < Z_LIMIT * ranked.error).all()
    dots = ranked.plot().axes[0].collections[0]
    assert dots.get_offsets()[-1].tolist() == [1, 1] and dots.get_array()[-1] == ranked.share[1]


@pytest.mark.parametrize(
    ("count", "arguments", "said"),
    [
        (100, {"of": "qq"}, r"no quantity qq. Did you mean q\?"),
        (20, {}, "too few.*more --draws"),
        (100, {"noise_sd": None}, "--noise-sd"),
        (100, {"noise_sd": [1, 2, 3]}, "3 entries for 2 readings"),
        (100, {"choose": 3}, "Cannot choose 3 of 2"),
        (100, {"groups": "place"}, "have no place"),
    ],
)
def test_a_bad_question(count, arguments, said):
    xi = draws((count, 2))
    with pytest.raises(InputError, match=said):
        worth(later(xi, xi[:, 0]), **{"of": "q", "noise_sd": 1.0} | arguments)
