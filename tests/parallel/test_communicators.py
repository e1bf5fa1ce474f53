"""A loop over sample() must not use up MPI's communicators."""

import gc

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from toy_models import Affine

from parallel_repcnld import InputError, sample
from parallel_repcnld.pde import Scalars, Sensors, SteadyModel

WORLD = MPI.COMM_WORLD
BRIEF = {
    "data": [0.1],
    "noise_sd": 1,
    "prior_mean": [0],
    "steps": 2,
    "warmup": 2,
    "method": "pcnld",
}


def in_use():
    """Open MPI numbers each with the lowest free number, so new ones fill every gap first."""
    for _ in range(10):  # freeing an earlier test's garbage may make more
        if not gc.collect():
            break
    probes = [MPI.COMM_SELF.Dup() for _ in range(500)]
    numbers = [each.py2f() for each in probes]
    for each in probes:
        each.Free()
    return max(numbers) - len(numbers)


def plain(comm, fidelity):
    return Affine(1.0)


def poisson(comm, fidelity):
    mesh = fd.UnitIntervalMesh(8, comm=comm)
    space, load = fd.FunctionSpace(mesh, "CG", 1), Scalars(mesh, 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = (u.dx(0) * v.dx(0) + (u - load[0]) * v) * fd.dx
    return SteadyModel(form, u, load, Sensors([0.5]))


def run(build, comm):
    settings = {"sampler.survey": False, **({"solver.type": "mumps"} if build is poisson else {})}
    sample(build, comm=comm, settings=settings, progress=False, **BRIEF)


def growth(action):
    """The least that a call adds. Firedrake makes a few once, when it first needs them."""
    return min(np.diff([(action(), in_use())[1] for _ in range(3)]))


pytestmark = pytest.mark.skipif(MPI.get_vendor()[0] != "Open MPI", reason="it counts Open MPI's")


def test_the_count_sees_a_leak():
    leaked = []
    assert growth(lambda: leaked.append(WORLD.Dup())) == 1


@pytest.mark.parametrize("build", [plain, pytest.param(poisson, marks=pytest.mark.slow)])
@pytest.mark.parametrize("ranks", ["one", pytest.param("all", marks=pytest.mark.mpi(min_size=2))])
def test_runs_in_a_loop_take_no_more_communicators(build, ranks):
    assert growth(lambda: run(build, WORLD)) <= 0


@pytest.mark.parametrize("build", [plain, pytest.param(poisson, marks=pytest.mark.slow)])
def test_those_of_a_run_go_with_the_one_that_it_was_given(build):
    def on_a_new_one():
        run(build, comm := WORLD.Dup())
        comm.Free()

    assert growth(on_a_new_one) <= 0


def test_nor_do_runs_that_fail():
    def fail():
        with pytest.raises(InputError, match="where shape"):
            run(lambda comm, fidelity: Affine([[1.0], [2.0]]), WORLD)

    assert growth(fail) <= 0


@pytest.mark.slow
def test_a_model_outlives_its_run():
    kept = []
    run(lambda *given: kept.append(poisson(*given)) or kept[-1], WORLD)
    assert kept[0].predict([3.0]) == pytest.approx([3.0])
