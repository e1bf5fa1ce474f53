"""A seed gives the same draws on any number of ranks."""

import itertools
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from support import toy_config

from parallel_repcnld import sample
from parallel_repcnld.parallel.messages import wait_for_all

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
SMALL_MESHES = {"model.cells": 12, "model.coarse_cells": 6, "model.data_cells": 16}


def on_one_rank(function):
    found = function(MPI.COMM_SELF) if WORLD.rank == 0 else None
    wait_for_all(WORLD)
    return WORLD.bcast(found)


@pytest.mark.parametrize("paper", [False, True])
def test_permeability(paper):
    def draws(comm, seed=3):
        options = {"warmup": 0 if paper else 60, "paper": paper, "seed": seed, "progress": False}
        settings = {**SMALL_MESHES, "model.modes": 15 if paper else 60}
        run = sample("permeability", steps=50, settings=settings, comm=comm, **options)
        assert run.totals.solves.sel(solve_kind="fine_adjoint").sum() > 0  # the error's slope
        return np.concatenate([run.posterior.xi.values, run.hot.xi.values[:, :, 0]])

    serial = on_one_rank(draws)
    assert np.abs(draws(WORLD) - serial).max() < 1e-6
    assert np.abs(on_one_rank(lambda comm: draws(comm, seed=4)) - serial).max() > 0.1


@pytest.mark.parametrize("chains, replicas", [(1, 2), (1, 5), (2, 3), (3, 2), (5, 2)])
def test_any_number_of_chains_and_temperatures(chains, replicas):
    def run(comm):
        settings = {"sampler.replicas": replicas, "output.checkpoint_seconds": 0.05}
        options = {"steps": 150, "warmup": 100, "chains": chains, "progress": False}
        return sample(toy_config(), settings=settings, comm=comm, **options)

    serial, parallel = on_one_rank(run), run(WORLD)
    for group in ("posterior", "hot", "swaps", "sample_stats"):
        assert parallel[group].equals(serial[group])
    assert parallel.totals.round_trips.equals(serial.totals.round_trips)
    assert len(np.unique(serial.posterior.xi.values[:, -1])) == chains


@pytest.mark.parametrize("chains", [None, 1, "auto"])
def test_a_lone_chain_that_nobody_asked_for_is_pointed_out_once(chains, capsys):
    model = SimpleNamespace(predict=lambda xi: xi, pullback=lambda xi, weights: weights)
    problem = {"data": [1.0], "noise_sd": 0.5, "prior_mean": [0.0], "method": "pcnld"}
    run = sample(lambda *_: model, **problem, chains=chains, steps=10, warmup=0)
    notes = WORLD.allreduce("".join(capsys.readouterr()).count('chains="auto"'))
    assert notes == (chains is None)
    assert run.posterior.sizes["chain"] == (WORLD.size if chains == "auto" else 1)


def test_resuming_on_another_rank_count(shared_folder):
    def draws(comm, steps, name):
        options = {"warmup": 30, "output": shared_folder / name, "resume": True, "progress": False}
        return sample(
            "permeability", steps=steps, settings=SMALL_MESHES, comm=comm, **options
        ).posterior.xi.values

    whole = on_one_rank(lambda comm: draws(comm, 70, "whole.h5"))
    on_one_rank(lambda comm: draws(comm, 20, "moved.h5"))
    moved = draws(WORLD, 70, "moved.h5")
    assert np.array_equal(moved[:, :20], whole[:, :20])
    assert np.abs(moved - whole).max() < 1e-6


def test_a_slow_chain_does_not_hold_back_the_others(shared_folder):
    from support import wait_until
    from toy_models import Troubled

    solves = itertools.count(1)

    def pace(_):
        solve = next(solves)
        if WORLD.rank > 0 and solve == 100:
            (shared_folder / f"ahead-{WORLD.rank}").touch()
        if WORLD.rank == 0 and solve == 15:
            wait_until(lambda: len(list(shared_folder.glob("ahead-*"))) == WORLD.size - 1)
            signal.raise_signal(signal.SIGTERM)

    with pytest.warns(UserWarning) if WORLD.rank == 0 else np.errstate():
        run = sample(
            lambda comm, fidelity: Troubled(pace),
            data=[1.0],
            noise_sd=0.5,
            prior_mean=[0.0],
            method="pcnld",
            chains=WORLD.size,
            steps=10**6,
            warmup=0,  # which the chains make together
            settings={"sampler.survey": False, "output.checkpoint_seconds": 1e6},
            progress=False,
        )
    slow, *fast = run.totals.steps.values
    assert min(fast) > 3 * slow
