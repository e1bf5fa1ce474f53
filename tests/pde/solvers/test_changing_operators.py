"""What holds for an operator at one ξ need not at the next."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from pde_cases import (
    POINTS,
    assert_exact_gradient,
    halves,
    serial_and_some_parallel,
    square,
)

from parallel_repcnld import InputError
from parallel_repcnld.pde import Scalars, Sensors, SteadyModel, TransientModel
from parallel_repcnld.pde.solvers import solver_choice

SELF = MPI.COMM_SELF


def by_firedrake(form, u, bcs):
    fd.solve(form == 0, u, bcs=bcs)
    return fd.PointEvaluator(u.function_space().mesh(), POINTS).evaluate(u)


def flow(comm, kind="assembled"):
    """Symmetric until the level passes a height."""
    mesh, space, u, v = square(comm)
    level, wall = halves(mesh), fd.DirichletBC(space, 0, "on_boundary")
    height = 1 + fd.SpatialCoordinate(mesh)[1] if kind == "assembled" else 1
    speed = 5 * fd.max_value(level.function - height, 0)
    return (fd.inner(fd.grad(u), fd.grad(v)) + speed * u.dx(0) * v - v) * fd.dx, u, level, wall


@serial_and_some_parallel("kind", ["assembled", "cellwise"], ["assembled"])
def test_a_flow_that_sets_in(kind, comm):
    form, u, level, wall = flow(comm, kind)
    model = SteadyModel(form, u, level, Sensors(POINTS), bcs=wall)
    for xi in np.array([[0.2, 0.4], [2.5, 3.0], [0.2, 0.4]]):
        assert model.predict(xi) == pytest.approx(by_firedrake(form, u, wall), rel=1e-9)
    assert_exact_gradient(model, [2.5, 3.0])


def test_a_flow_that_sets_in_with_time():
    """Crank–Nicolson has the flow in both its matrices, and the steps end in the steady state."""
    form, u, level, wall = flow(SELF)
    options = {"bcs": wall, "time_step": 0.02, "scheme": "crank-nicolson"}
    model = TransientModel(form, u, level, Sensors.at_each_time(POINTS, [0.06, 2.0]), **options)
    assert model.predict([2.5, 3.0])[2:] == pytest.approx(by_firedrake(form, u, wall), rel=1e-6)
    assert_exact_gradient(model, [2.5, 3.0])


def test_a_null_space_that_is_lost():
    mesh, _, u, v = square(SELF)
    leak, level = halves(mesh), fd.VectorSpaceBasis(constant=True, comm=SELF)
    form = (fd.inner(fd.grad(u), fd.grad(v)) + fd.max_value(leak.function - 1, 0) * u * v) * fd.dx
    form += v * fd.ds(1) - v * fd.ds(2)
    model = SteadyModel(form, u, leak, Sensors(POINTS), nullspace=level)
    assert model.predict(np.zeros(2)) == pytest.approx(POINTS[:, 0] - 0.5)
    with pytest.raises(InputError, match="null space changes"):
        model.predict(np.array([0.0, 2.0]))


@serial_and_some_parallel("largest", [200_000, 0], [200_000])
def test_an_operator_that_turns_indefinite_under_cg(largest, comm, monkeypatch):
    monkeypatch.setitem(solver_choice.DIRECT_UP_TO, 3, 0)
    monkeypatch.setitem(solver_choice.REDUNDANT_UP_TO, 3, 0)
    monkeypatch.setattr(solver_choice, "LARGEST_FACTORISED", largest)
    mesh = fd.UnitCubeMesh(7, 7, 7, comm=comm)
    space, k, points = fd.FunctionSpace(mesh, "CG", 1), Scalars(mesh, 1), [[0.5, 0.4, 0.3]]
    u, v, wall = fd.Function(space), fd.TestFunction(space), fd.DirichletBC(space, 0, "on_boundary")
    form = (fd.inner(fd.grad(u), fd.grad(v)) - k[0] ** 2 * u * v - v) * fd.dx
    model = SteadyModel(form, u, k, Sensors(points), bcs=wall)
    model.use_solver("mumps")
    expected = {xi: model.predict([xi]) for xi in (7.0, 13.0, 2.0)}
    model.use_solver("auto")
    definite = model.predict([2.0])
    assert model.solver_options["ksp_type"] == "cg"
    for xi, value in expected.items():
        assert model.predict([xi]) == pytest.approx(value, rel=1e-7)
    # Several ranks add up their shares in the order of arrival, which moves the last bit.
    assert model.predict([2.0]) == pytest.approx(definite, rel=1e-14 * (comm.size > 1), abs=0)
    assert_exact_gradient(model, [7.0])


def test_cg_is_as_quick_on_a_form_of_the_other_sign():
    mesh, space, u, v = square(SELF)
    sign, wall = Scalars(mesh, 1), fd.DirichletBC(space, 0, 1)
    form = sign[0] * (fd.inner(fd.grad(u), fd.grad(v)) - v) * fd.dx
    model = SteadyModel(form, u, sign, Sensors([[0.5, 0.5]]), bcs=wall)
    model.use_solver("cg", "-ksp_max_it 20")
    assert model.predict([-1.0]) == model.predict([1.0]) == pytest.approx(0.375, rel=0.01)


@pytest.mark.parametrize("diagonal", [0.0, 1e-13])
def test_a_symmetric_operator_that_needs_pivoting(diagonal):
    mesh = fd.UnitIntervalMesh(4, comm=SELF)
    space, d = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2), Scalars(mesh, 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = (d[0] * fd.inner(u, v) + (u[1] - 2) * v[0] + (u[0] - 3) * v[1]) * fd.dx
    model = SteadyModel(form, u, d, Sensors([0.4, 0.4]), observed=[u[0], u[1]])
    assert model.predict([diagonal]) == pytest.approx([3, 2], rel=1e-10)
