"""What cutting a mesh among ranks must not change."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

fd = pytest.importorskip("firedrake")

from firedrake.petsc import PETSc  # noqa: E402
from form_cases import build_case  # noqa: E402

from parallel_repcnld.errors import SolveError  # noqa: E402
from parallel_repcnld.pde.solvers import solver_choice  # noqa: E402

WORLD = MPI.COMM_WORLD
PREFIXES = (f"partition{number}_" for number in itertools.count())
pytestmark = pytest.mark.mpi(min_size=2)


def test_a_mesh_is_always_cut_the_same_way():
    first, *others = (fd.UnitCubeMesh(14, 14, 14).coordinates.dat.data_ro for _ in range(3))
    is_same = all(np.array_equal(first, each) for each in others)
    assert WORLD.allreduce(is_same, MPI.LAND)


def iterations(mesh, time_step, overrides=""):
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.assemble(
        (u * v + fd.Constant(time_step) * fd.inner(fd.grad(u), fd.grad(v))) * fd.dx
    )
    system = solver_choice.System(space.dim(), 3, mesh.comm.size, True, False, False)
    ksp, options = (
        PETSc.KSP().create(mesh.comm),
        solver_choice.petsc_options("cg", system, overrides),
    )
    ksp.setOptionsPrefix(next(PREFIXES))
    for name, value in options.items():
        PETSc.Options(ksp.prefix)[name] = value
    ksp.setOperators(matrix.petscmat)
    ksp.setFromOptions()
    wanted, load, found = (matrix.petscmat.createVecRight() for _ in range(3))
    wanted.array[:] = np.sin(9 * mesh.coordinates.dat.data_ro.prod(axis=1))
    matrix.petscmat.mult(wanted, load)
    ksp.solve(load, found)
    assert (found - wanted).norm() < 1e-6 * wanted.norm()
    return ksp.getIterationNumber()


def test_cg_wins_back_most_iterations_that_block_jacobi_loses():
    whole, cut = (fd.UnitCubeMesh(14, 14, 14, comm=comm) for comm in (MPI.COMM_SELF, WORLD))
    for time_step in 0.01, 100.0:
        alone, block_jacobi = (
            iterations(whole, time_step),
            iterations(cut, time_step, "-sub_pc_type icc"),
        )
        assert iterations(cut, time_step) - alone < (block_jacobi - alone) / 2


def preconditioner(matrix, counts):
    """As a dense matrix, with why it failed. The ranks own `counts` rows each."""
    first, count = sum(counts[: WORLD.rank]), counts[WORLD.rank]
    own = sparse.csr_array(matrix[first : first + count])
    sizes, pc = ((count, None),) * 2, PETSc.PC().create(WORLD)
    pc.setOperators(
        PETSc.Mat().createAIJ(sizes, csr=(own.indptr, own.indices, own.data), comm=WORLD)
    )
    pc.setType("python")
    pc.setPythonType(solver_choice.PARALLEL_CHOLESKY)
    pc.setUp()
    if reason := pc.getFailedReason():
        return None, reason
    given, found = pc.getOperators()[0].createVecs()
    columns = []
    for unit in np.eye(len(matrix)):
        given.array[:] = unit[first : first + count]
        pc.apply(given, found)
        columns.append(np.concatenate(WORLD.allgather(found.array_r)))
    return np.array(columns), reason


def last_two(first, second):
    return [0] * (WORLD.size - 2) + [first, second]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_factors_are_exact_where_there_is_no_fill(sign):
    """Two full blocks that share one row. Any rank before the last two owns nothing."""
    random, matrix = np.random.default_rng(0), np.zeros((9, 9))
    for block in slice(0, 5), slice(4, 9):
        root = random.normal(size=(5, 5))
        matrix[block, block] += sign * (root @ root.T + np.eye(5))
    inverse, _ = preconditioner(matrix, last_two(4, 5))
    assert inverse == pytest.approx(np.linalg.inv(matrix), abs=1e-6)  # U is in single precision


@pytest.mark.parametrize("seed", range(4))
def test_the_preconditioner_is_symmetric_and_definite(seed):
    """Also where plain incomplete factors break down, and where the pattern is not symmetric."""
    random = np.random.default_rng(seed)
    root = sparse.random(30, 30, 0.08, random_state=random, data_rvs=random.standard_normal)
    matrix = (root @ root.T).toarray() + 1e-3 * np.eye(30)
    matrix[(matrix == 0) & (random.random((30, 30)) < 0.01)] = 1e-20
    inverse, _ = preconditioner(matrix, list(map(len, np.array_split(matrix, WORLD.size))))
    assert inverse == pytest.approx(inverse.T, abs=1e-9 * np.abs(inverse).max())
    assert np.linalg.eigvalsh(inverse).min() > 0


def test_a_zero_diagonal_fails_on_every_rank():
    _, reason = preconditioner(np.diag([1.0, 2.0, 0.0]), last_two(2, 1))
    assert reason == PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT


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
