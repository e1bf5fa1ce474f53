"""The factorisation that one rank uses for symmetric problems, against dense linear algebra."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from form_cases import build_case
from mpi4py import MPI
from scipy import sparse

from parallel_repcnld.errors import SolveError
from parallel_repcnld.pde.solvers import panels, solver_choice


def factorised(matrix):
    pc, own = PETSc.PC().create(MPI.COMM_SELF), sparse.csr_array(matrix)
    csr = own.indptr, own.indices, own.data
    pc.setOperators(PETSc.Mat().createAIJ(own.shape, csr=csr, comm=MPI.COMM_SELF))
    pc.setType("python")
    pc.setPythonType(solver_choice.PANEL_CHOLESKY)
    pc.setUp()
    return pc


def solve(pc, values):
    load, solution = pc.getOperators()[0].createVecs()
    load.array[:] = values
    pc.apply(load, solution)
    return solution.array.copy()


def random_matrix(size, density, random):
    """Diagonally dominant, with either sign on the diagonal."""
    half = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    matrix = half + half.T
    np.fill_diagonal(matrix, random.choice([-1, 1], size) * (1 + np.abs(matrix).sum(axis=1)))
    return matrix


@pytest.mark.parametrize("density", [0.0, 0.01, 0.05, 1.0])
def test_it_solves_any_pattern_and_follows_new_values(density):
    random = np.random.default_rng(0)
    for size in (1, 2, 3, 4, 5, 9, 40, 201):
        matrix, load = random_matrix(size, density, random), random.normal(size=size)
        expected, pc = np.linalg.solve(matrix, load), factorised(matrix)
        assert solve(pc, load) == pytest.approx(expected, abs=1e-13)
        pc.getOperators()[0].scale(4.0)
        assert solve(pc, load) == pytest.approx(expected / 4, abs=1e-13)


def test_units_change_no_digit():
    random = np.random.default_rng(1)
    matrix, load = random_matrix(60, 0.05, random), random.normal(size=60)
    units = 2.0 ** random.integers(-150, 150, 60)
    scaled = solve(factorised(units[:, None] * matrix * units), units * load)
    assert np.array_equal(units * scaled, solve(factorised(matrix), load))


@pytest.mark.parametrize(
    "matrix", [np.ones((6, 6)), np.diag([1, np.nan]), [[1, 1e200], [1e200, 1]]]
)
def test_a_pivot_that_is_zero_or_not_finite_is_reported(matrix):
    reason = factorised(np.array(matrix)).getFailedReason()
    assert reason == PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT


@pytest.mark.parametrize(
    "comm", [MPI.COMM_SELF, pytest.param(MPI.COMM_WORLD, marks=pytest.mark.mpi(min_size=2))]
)
def test_a_model_agrees_with_petscs_factors_and_survives_a_failure(comm, monkeypatch):
    model, xi, weights = build_case("storage", comm), np.full(4, 0.3), np.cos(np.arange(12))
    expected = model.pullback(xi, weights)
    assert solver_choice.PANEL_CHOLESKY not in model.solver_options.values()
    monkeypatch.setitem(solver_choice.PANELS_FROM, 2, 0)
    model.use_solver()
    assert solver_choice.PANEL_CHOLESKY in model.solver_options.values()
    with monkeypatch.context() as patch:
        patch.delattr(panels, "analyse")  # which takes longer than many solves, so is done once
        first = model.pullback(xi, weights)
    assert first == pytest.approx(expected, abs=1e-12)
    with np.errstate(all="ignore"), pytest.raises(SolveError):
        model.predict(np.full(4, 1e4))
    assert np.array_equal(model.pullback(xi, weights), first)


@pytest.mark.parametrize("kind, ranks", [("direct", 1), ("redundant", 2)])
@pytest.mark.parametrize("option", ["-sub_pc_factor_levels 1", "-pc_factor_mat_solver_type mumps"])
def test_an_option_for_petscs_factors_brings_them_back(kind, ranks, option):
    system = solver_choice.System(10_000, 2, ranks, True, True, False)
    assert "python" in solver_choice.petsc_options(kind, system, "-ksp_rtol 1e-9").values()
    assert "python" not in solver_choice.petsc_options(kind, system, option).values()
