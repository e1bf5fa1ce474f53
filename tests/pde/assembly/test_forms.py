import firedrake as fd
import numpy as np
import pytest
from form_cases import CASES, build_case, taylor_order
from mpi4py import MPI

from parallel_repcnld import InputError, SolveError
from parallel_repcnld.pde import MaternField, Scalars, Sensors, SteadyModel, TransientModel
from parallel_repcnld.pde.stepping.linear import LinearStepper


@pytest.mark.parametrize("name", CASES)
def test_the_adjoint_is_exact(name):
    model = build_case(name, MPI.COMM_SELF)
    assert taylor_order(model) == pytest.approx(2, abs=0.05)
    assert isinstance(model.stepper, LinearStepper) == (name != "nonlinear")


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", CASES)
def test_ranks_agree_with_one_rank(name):
    def evaluate(comm):
        model = build_case(name, comm)
        xi = 0.5 * np.sin(1 + np.arange(model.size))
        prediction = model.predict(xi)
        return np.concatenate([prediction, model.pullback(xi, np.cos(np.arange(len(prediction))))])

    serial = MPI.COMM_WORLD.bcast(evaluate(MPI.COMM_SELF) if MPI.COMM_WORLD.rank == 0 else None)
    assert evaluate(MPI.COMM_WORLD) == pytest.approx(serial, abs=1e-9)


@pytest.fixture
def parts():
    mesh = fd.UnitSquareMesh(5, 5, comm=MPI.COMM_SELF)
    space = fd.FunctionSpace(mesh, "CG", 2)
    return fd.Function(space), fd.TestFunction(space), Scalars(mesh, 1), fd.SpatialCoordinate(mesh)


@pytest.mark.parametrize("is_nonlinear", [False, True])
def test_a_solution_that_the_scheme_holds_exactly(parts, is_nonlinear):
    """u = ξ x² + t (1 + y), with Dirichlet and Neumann data, read between time steps."""
    u, v, unknown, (x, y) = parts
    time, xi = fd.Constant(0.0), unknown.function[0]
    exact = xi * x**2 + time * (1 + y)
    form = (fd.inner(fd.grad(u), fd.grad(v)) + u.dx(1) * v - (1 + y - 2 * xi + time) * v) * fd.dx
    form -= 2 * xi * v * fd.ds(2) + time * v * fd.ds(4) - time * v * fd.ds(3)
    if is_nonlinear:
        form += (u**2 - exact**2) * v * fd.dx
    points, times = np.array([[0.37, 0.21], [1.0, 0.9], [0.6, 0.6]]), np.array([0.13, 0.3, 0.0])
    left = fd.DirichletBC(u.function_space(), time * (1 + y), 1)
    sensors = Sensors(points, times)
    model = TransientModel(
        form, u, unknown, sensors, time_step=0.1, time=time, initial=exact, bcs=left
    )
    expected = 0.7 * points[:, 0] ** 2 + times * (1 + points[:, 1])
    assert model.predict(np.array([0.7])) == pytest.approx(expected, abs=1e-10)


def test_a_failed_newton_solve_leaves_no_trace(parts):
    """−Δu = λ eᵘ has no solution for λ above 6.8."""
    u, v, unknown, _ = parts
    form = (fd.inner(fd.grad(u), fd.grad(v)) - unknown.function[0] * fd.exp(u) * v) * fd.dx
    walls = fd.DirichletBC(u.function_space(), 0, "on_boundary")
    model = SteadyModel(form, u, unknown, Sensors([[0.5, 0.5]]), bcs=walls)
    before = model.predict(np.array([2.0]))
    with pytest.raises(SolveError):
        model.predict(np.array([30.0]))
    assert model.predict(np.array([2.0])) == before


@pytest.mark.parametrize("solver", ["direct", "redundant", "mumps", "superlu_dist", "cg", "gamg"])
@pytest.mark.parametrize("name", ["storage", "advection"])
def test_every_solver_agrees_and_survives_an_overflow(name, solver):
    model = build_case(name, MPI.COMM_SELF)
    xi, weights = np.full(4, 0.3), np.cos(np.arange(12))
    expected = model.pullback(xi, weights)
    try:
        model.use_solver(solver)
    except InputError as error:
        assert (name, solver) == ("advection", "superlu_dist") and "transpose" in str(error)
        return
    first = model.pullback(xi, weights)
    assert first == pytest.approx(expected, abs=1e-8)
    with np.errstate(all="ignore"), pytest.raises(SolveError):
        model.predict(np.full(4, 1e4))
    assert np.array_equal(model.pullback(xi, weights), first)


@pytest.mark.parametrize("solver", ["cg", "gamg"])
@pytest.mark.parametrize("name", ["storage", "moving-source"])
def test_an_iterative_solve_does_not_depend_on_earlier_ones(name, solver):
    """The matrix of "moving-source" never changes, so nothing else makes PETSc forget."""
    model, weights = build_case(name, MPI.COMM_SELF), np.cos(np.arange(12))
    model.use_solver(solver)
    xi = np.full(model.size, 0.3)
    prediction, gradient = model.predict(xi), model.pullback(xi, weights)
    assert np.array_equal(model.pullback(xi, weights), gradient)
    model.pullback(2 * xi, -weights)
    assert np.array_equal(model.predict(xi), prediction)


def test_petsc_options_override_the_choice():
    model = build_case("storage", MPI.COMM_SELF)
    model.use_solver("auto", "-pc_type jacobi -ksp_max_it 1")
    with pytest.raises(SolveError, match="DIVERGED_MAX_IT"):
        model.predict(np.zeros(4))
    with pytest.raises(InputError, match=r"PETSc refuses.*nonsense"):
        model.use_solver("auto", "-pc_type nonsense")


def test_mistakes_in_a_model_are_named(parts):
    u, v, unknown, _ = parts
    form, middle = (u - unknown.function[0]) * v * fd.dx, Sensors([[0.5, 0.5]])
    with pytest.raises(InputError, match=r"\[1.2, 0.5\] of a.csv line 3 is outside the mesh"):
        SteadyModel(form, u, unknown, Sensors([[0, 0], [1.2, 0.5]], places=["", "a.csv line 3"]))
    with pytest.raises(InputError, match="with a test function"):
        SteadyModel(u * fd.dx, u, unknown, middle)
    with pytest.raises(InputError, match="in neither the form nor"):
        SteadyModel((u - 1) * v * fd.dx, u, unknown, middle)
    with pytest.raises(InputError, match="or a list of them"):
        SteadyModel(form, u, unknown.function, middle)
    with pytest.raises(InputError, match="Add a time column"):
        TransientModel(form, u, unknown, middle, time_step=0.1)
    with pytest.raises(InputError, match="The time -1 of observation 1"):
        TransientModel(form, u, unknown, Sensors([[0.5, 0.5]], [-1]), time_step=0.1)


def test_a_mode_is_the_same_function_on_every_mesh():
    def at_points(cells):
        mesh = fd.UnitSquareMesh(cells, cells, quadrilateral=True, comm=MPI.COMM_SELF)
        field = MaternField(mesh, 500, lengths=[1, 0.5], smoothness=0.2)
        field.assign(np.cos(np.arange(500)))
        weights = np.sin(np.arange(cells**2))
        assert field.pullback(weights) @ np.cos(np.arange(500)) == pytest.approx(
            weights @ field.function.dat.data_ro
        )
        return fd.PointEvaluator(mesh, [[0.05, 0.15], [0.75, 0.45]]).evaluate(field.function)

    assert at_points(110) == pytest.approx(at_points(10), abs=1e-10)  # both have these midpoints
