"""The units of the form, the state, lengths, time and the data must change nothing."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from pde_cases import POINTS, serial_and_some_parallel

from parallel_repcnld.inference.noise.likelihood import GaussianLikelihood
from parallel_repcnld.inference.taylor import taylor_test
from parallel_repcnld.pde import MaternField, Sensors, SteadyModel, TransientModel

XI = np.array([0.8, -1.0, 0.5])
# The last is just outside the mesh, as a sensor on a curved boundary is.
PLACES = np.vstack([POINTS, [1.002, 0.4]])


def build(kind, comm, units):
    # As Constants, so that every choice of units runs the same compiled kernels.
    equation, state, length, time, data, other_equation, other_state = map(fd.Constant, units)
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    mesh.coordinates.dat.data[:] *= units[2]
    field = MaternField(mesh, 3, lengths=0.6 * units[2], box=[(0, units[2])] * 2)
    k, space = fd.exp(field.function), fd.FunctionSpace(mesh, "CG", 1)
    if kind == "mixed":
        both = fd.Function(fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0))
        (flux, pressure), (w, q) = fd.split(both), fd.TestFunctions(both.function_space())
        darcy = fd.dot(flux, w) / (k * other_state) - length * pressure / state * fd.div(w)
        balance = (length * fd.div(flux) / other_state - 8) * q
        form = (equation * darcy + other_equation * balance) * fd.dx
        sensors = Sensors(PLACES * units[2])
        return SteadyModel(form, both, field, sensors, observed=pressure * data / state)
    u, v = fd.Function(space), fd.TestFunction(space)
    k = k * (1 + (u / state) ** 2) if kind == "nonlinear" else k
    form = equation * (length**2 * k * fd.inner(fd.grad(u), fd.grad(v)) - 8 * state * v) * fd.dx
    options = {"bcs": fd.DirichletBC(space, state, 1), "observed": u * data / state}
    if kind != "transient":
        return SteadyModel(form, u, field, Sensors(PLACES * units[2]), **options)
    sensors = Sensors(PLACES * units[2], np.array([0.013, 0.1, 0.5]) * units[3])
    mass = equation * time * u * v * fd.dx
    return TransientModel(form, u, field, sensors, time_step=0.01 * units[3], mass=mass, **options)


@serial_and_some_parallel(
    "kind", ["steady", "transient", "nonlinear", "mixed"], ["nonlinear", "mixed"]
)
def test_the_misfit_and_its_gradient_ignore_units(kind, comm):
    solvers = ["auto"] if kind == "mixed" or comm.size > 1 else ["auto", "mumps", "cg", "gamg"]
    drawn = np.random.default_rng(4).uniform(-15, 15, (3, 7))
    extremes = 15.0 * np.array([[-1, -1, -1, -1, -1, 1, 1], [1, 1, 1, 1, 1, -1, -1]])
    expected = None
    for units in 10 ** np.vstack([np.zeros(7), drawn, extremes])[: None if comm.size == 1 else 2]:
        model = build(kind, comm, units)
        likelihood = GaussianLikelihood(np.array([1, 2, 3]) * units[4], np.array(0.1 * units[4]))
        for solver in solvers:
            model.use_solver(solver)
            prediction = model.predict(XI)
            gradient = model.pullback(XI, likelihood.weights(prediction))
            expected = expected or (likelihood.misfit(prediction), gradient)
            assert likelihood.misfit(prediction) == pytest.approx(expected[0], rel=1e-8)
            assert gradient == pytest.approx(expected[1], abs=1e-8 * abs(expected[1]).max())


@pytest.mark.parametrize("small", [1.0, 1e-15])
def test_newton_converges_a_small_component_beside_a_large_one(small):
    """The first component is linear and done in one iteration; the second solves w + w³ = 10 k."""
    mesh = fd.UnitSquareMesh(2, 2, comm=MPI.COMM_SELF)
    space, field = fd.VectorFunctionSpace(mesh, "DG", 0), MaternField(mesh, 1, lengths=1)
    u, v, unit = fd.Function(space), fd.TestFunction(space), fd.Constant(small)
    w = u[1] / unit
    form = (
        (3 * u[0] - 1e10) * v[0] + unit * (w + w**3 - 10 * fd.exp(field.function)) * v[1]
    ) * fd.dx
    model = SteadyModel(form, u, field, Sensors(POINTS), observed=w)
    assert model.predict(np.zeros(1)) == pytest.approx([2, 2], rel=1e-11)


@pytest.mark.parametrize("scale, offset", [(1e-30, 0), (1e30, 0), (1, 1e9), (1e-15, 1e-6)])
def test_the_taylor_test_ignores_scale_and_offset(scale, offset):
    point, direction = np.array([0.3, 1.1]), np.array([0.6, 0.8])

    def passes(error):
        gradient = scale * np.cos(point) * (1 + error)
        return taylor_test(
            lambda x: offset + scale * np.sin(x).sum(), gradient, point, direction
        ).passed

    assert passes(0) and not passes(0.02)
