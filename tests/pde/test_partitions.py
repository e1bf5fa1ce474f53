"""What cutting a mesh among ranks must not change."""

from contextlib import suppress

import numpy as np
import pytest
from mpi4py import MPI

fd = pytest.importorskip("firedrake")

from form_cases import build_case  # noqa: E402

from parallel_repcnld.errors import SolveError  # noqa: E402
from parallel_repcnld.pde import solvers  # noqa: E402

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi(min_size=2)


def test_a_mesh_is_always_cut_the_same_way():
    first, *others = (fd.UnitCubeMesh(14, 14, 14).coordinates.dat.data_ro for _ in range(3))
    assert WORLD.allreduce(all(np.array_equal(first, each) for each in others), MPI.LAND)


def iterations(comm, time_step, overrides=""):
    space = fd.FunctionSpace(fd.UnitCubeMesh(14, 14, 14, comm=comm), "CG", 1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    form = (u * v + fd.Constant(time_step) * fd.inner(fd.grad(u), fd.grad(v))) * fd.dx
    system = solvers.System(space.dim(), 3, comm.size, True, False, False)
    options = solvers.petsc_options("cg", system, overrides)
    solver = fd.LinearSolver(fd.assemble(form), solver_parameters=options)
    x, y, z = fd.SpatialCoordinate(space.mesh())
    wanted, found = fd.Function(space).interpolate(fd.sin(9 * x * y + z)), fd.Function(space)
    solver.solve(found, fd.assemble(fd.action(form, wanted)))
    assert fd.errornorm(wanted, found) < 1e-8
    return solver.ksp.getIterationNumber()


@pytest.mark.parametrize("time_step", [0.01, 100.0])
def test_cg_wins_back_most_iterations_that_block_jacobi_loses(time_step):
    alone = iterations(MPI.COMM_SELF, time_step)
    block_jacobi = iterations(WORLD, time_step, "-sub_pc_type icc")
    assert iterations(WORLD, time_step) - alone < (block_jacobi - alone) / 2


def test_cg_agrees_with_a_direct_solve_and_survives_an_overflow():
    model, xi, weights = build_case("storage", WORLD), np.full(4, 0.3), np.cos(np.arange(12))
    expected = model.pullback(xi, weights)
    model.use_solver("cg")
    first = model.pullback(xi, weights)
    assert first == pytest.approx(expected, abs=1e-8)
    for wild in (1e4, 300.0, -300.0):
        with np.errstate(all="ignore"), suppress(SolveError):
            model.predict(np.full(4, wild))
        assert np.array_equal(model.pullback(xi, weights), first)
