"""One file and one line give a move tuning, swaps, restart and MPI."""

import numpy as np
import pytest
import random_walk
from mpi4py import MPI
from support import Z_LIMIT, toy_config, worst_moment_z

from parallel_repcnld import InputError, sample
from parallel_repcnld.sampling.moves import MOVES


@pytest.fixture(autouse=True)
def _the_one_line(monkeypatch):
    monkeypatch.setitem(MOVES, "random-walk", random_walk.step)


def draws(steps, move="random-walk", **options):
    options = {"warmup": 200, "settings": {"sampler.move": move}, "progress": False, **options}
    return sample(toy_config(), steps=steps, **options).posterior.xi.values


@pytest.mark.slow
def test_it_samples_the_posterior_and_restarts():
    whole = draws(3000)
    assert worst_moment_z(whole, [0.8], 0.2) < Z_LIMIT
    assert not np.array_equal(whole[:, :50], draws(50, move="langevin"))
    draws(50, output="run.h5")
    assert np.array_equal(draws(100, output="run.h5", resume=True), whole[:, :100])


@pytest.mark.mpi(min_size=2)
def test_it_gives_the_same_draws_on_any_ranks():
    assert np.array_equal(draws(50), draws(50, comm=MPI.COMM_SELF))


def test_an_unknown_move_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"Unknown sampler.move walk.*langevin.*random-walk"):
        draws(50, move="walk")
