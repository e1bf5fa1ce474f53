"""Singular operators are refused, and a failed solve is reported and then forgotten."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from pde_cases import COMMUNICATORS, POINTS, halves, line, serial_and_some_parallel, square

from parallel_repcnld import InputError, SolveError
from parallel_repcnld.pde import Scalars, Sensors, SteadyModel

SELF = MPI.COMM_SELF


def robin(comm, transfer, scale=1.0):
    """Unit inflow on the right, so that u = 1/transfer on the left."""
    mesh, _, u, v = square(comm)
    log_k, scale = halves(mesh), fd.Constant(scale)
    form = scale * fd.exp(log_k.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    form += scale * fd.Constant(transfer) * u * v * fd.ds(1) - scale * v * fd.ds(2)
    return SteadyModel(form, u, log_k, Sensors([[0, 0.5]]))


@serial_and_some_parallel("scale", [1e-15, 1, 1e15], [1e-15])
def test_a_singular_operator_is_refused_and_an_ill_conditioned_one_is_not(scale, comm):
    with pytest.raises(InputError, match=r"singular.*pure Neumann.*nullspace="):
        robin(comm, 0.0, scale)
    assert robin(comm, 1e-10, scale).predict(np.zeros(2)) == pytest.approx(1e10, rel=1e-3)


@pytest.mark.parametrize("comm", COMMUNICATORS)
def test_a_free_rotation_is_refused(comm):
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    space, log_e = fd.VectorFunctionSpace(mesh, "CG", 1), halves(mesh)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = fd.exp(log_e.function) * fd.inner(fd.sym(fd.grad(u)), fd.grad(v)) * fd.dx
    about_the_origin = [fd.DirichletBC(space.sub(0), 0, 3), fd.DirichletBC(space.sub(1), 0, 1)]
    with pytest.raises(InputError, match=r"singular.*rigid motion"):
        SteadyModel(form, u, log_e, Sensors(POINTS), bcs=about_the_origin, observed=u[0])


def reaction(comm, length=1.0):
    """−k u″ + c u = 1 with no flux at the ends, so that u = 1/c."""
    mesh, _, u, v = line(comm, 7, warp=lambda x: length * x**1.3)
    unknown = Scalars(mesh, ["k", "c"])
    form = (unknown["k"] * u.dx(0) * v.dx(0) + unknown["c"] * u * v - v) * fd.dx
    return SteadyModel(form, u, unknown, Sensors([length / 2]))


def test_an_operator_that_is_singular_only_at_some_values_is_accepted():
    assert reaction(SELF, 1e-12).predict(np.array([1e-24, 4])) == pytest.approx(0.25)


@serial_and_some_parallel(
    "solver",
    ["direct", "redundant", "mumps", "superlu_dist", "cg", "gamg"],
    ["direct", "mumps", "cg"],
)
def test_a_singular_state_is_named_and_leaves_no_trace(solver, comm):
    model, xi = reaction(comm), np.array([0.7, 4.0])
    model.use_solver(solver)
    before = model.predict(xi), model.pullback(xi, np.ones(1))
    assert before[0] == pytest.approx(0.25)
    for singular in ([0, 0], [1, 0], [np.inf, 1]):
        with (
            np.errstate(all="ignore"),
            pytest.raises(SolveError, match=r"^\D*(FACTOR|DIVERGED|SUBPC)_\D*$"),
        ):
            model.predict(np.array(singular, float))
        assert (model.predict(xi) == before[0]).all()
        assert (model.pullback(xi, np.ones(1)) == before[1]).all()


@serial_and_some_parallel("options", ["", "-mat_mumps_icntl_14 1"], [""])
def test_mumps_finds_room_for_a_saddle_point(options, comm):
    """−Δp = 8 has p = 0.5894 in the middle."""
    mesh = fd.UnitSquareMesh(22, 22, comm=comm)
    space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    state, log_k = fd.Function(space), halves(mesh)
    (flux, pressure), (w, q) = fd.split(state), fd.TestFunctions(space)
    darcy = fd.exp(-log_k.function) * fd.dot(flux, w) - pressure * fd.div(w)
    form = (darcy - (fd.div(flux) - 8) * q) * fd.dx
    model = SteadyModel(form, state, log_k, Sensors([[0.51, 0.52]]), observed=state.sub(1))
    model.use_solver("auto", options)
    for value in (0.0, 30.0, -30.0):
        assert model.predict(np.full(2, value)) * np.exp(value) == pytest.approx(0.5894, rel=5e-3)


def test_a_fluid_at_rest():
    """Its pressure is free but for the null space, and its velocity is nothing but rounding."""
    mesh = fd.UnitSquareMesh(3, 3, comm=SELF)
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state, gravity = fd.Function(space), Scalars(mesh, 1)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(space)
    stokes = fd.inner(fd.grad(u), fd.grad(v)) - p * fd.div(v) - q * fd.div(u)
    form = (stokes + fd.dot(fd.grad(u) * u, v) + gravity[0] * v[1]) * fd.dx
    options = {"bcs": fd.DirichletBC(space.sub(0), (0, 0), "on_boundary"), "observed": p}
    with pytest.raises(InputError, match="leaves a constant undetermined"):
        SteadyModel(form, state, gravity, Sensors(POINTS), **options)
    level = fd.VectorSpaceBasis(constant=True, comm=SELF)
    nullspace = fd.MixedVectorSpaceBasis(space, [space.sub(0), level])
    model = SteadyModel(form, state, gravity, Sensors(POINTS), nullspace=nullspace, **options)
    assert model.predict(np.array([9.8])) == pytest.approx(9.8 * (0.5 - POINTS[:, 1]), rel=1e-10)
