"""A small model for each kind of unknown, reading and time step, with its closed form."""

from typing import NamedTuple

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import exp1

from parallel_repcnld.inference.taylor import taylor_test
from parallel_repcnld.pde import BoundaryField, Field, Scalars, Sensors, SteadyModel, TransientModel

ON_THREE_RANKS = [
    pytest.mark.mpi(min_size=3),
    pytest.mark.skipif(MPI.COMM_WORLD.size > 3, reason="three ranks are enough"),
]
COMMUNICATORS = [
    pytest.param(MPI.COMM_SELF, id="serial"),
    pytest.param(MPI.COMM_WORLD, id="parallel", marks=ON_THREE_RANKS),
]
POINTS = np.array([[0.3, 0.45], [0.8, 0.72]])


def serial_and_some_parallel(name, values, in_parallel):
    """Parametrises a test by `name` and `comm`. Three ranks cost more, so take fewer values."""
    cases = [pytest.param(each, MPI.COMM_SELF, id=f"{each}-serial") for each in values]
    for each in in_parallel:
        cases.append(
            pytest.param(each, MPI.COMM_WORLD, id=f"{each}-parallel", marks=ON_THREE_RANKS)
        )
    return pytest.mark.parametrize(f"{name}, comm", cases)


def assert_exact_gradient(model, xi):
    xi = np.array(xi)
    weights, direction = np.cos(np.arange(len(model.predict(xi)))), np.cos(np.arange(len(xi)))
    above, below = (weights @ model.predict(xi + step * direction) for step in (1e-4, -1e-4))
    assert model.pullback(xi, weights) @ direction == pytest.approx((above - below) / 2e-4, 1e-5)


class Case(NamedTuple):
    model: object
    xi: np.ndarray
    expected: np.ndarray
    tolerance: float = 1e-9  # where the elements hold the solution exactly


def assert_case(case):
    model, xi, expected, tolerance = case
    assert model.predict(xi) == pytest.approx(expected, abs=tolerance * np.abs(expected).max())
    random = np.random.default_rng(1)
    direction = random.normal(size=len(xi)) * np.where(xi, xi, 0.1)
    weights = random.normal(size=(2, len(expected)))
    gradient = model.pullback(xi, weights[0])
    test = taylor_test(lambda at: weights[0] @ model.predict(at), gradient, xi, direction)
    assert test.order > 1.95
    rows = np.array([gradient, model.pullback(xi, weights[1])])
    assert model.pullback_many(xi, weights) == pytest.approx(rows, rel=1e-8, abs=1e-11)


def square(comm, cells=6):
    mesh = fd.UnitSquareMesh(cells, cells, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    return mesh, space, fd.Function(space), fd.TestFunction(space)


def line(comm, cells, degree=1, warp=None):
    mesh = fd.UnitIntervalMesh(cells, comm=comm)
    if warp:
        mesh.coordinates.dat.data[:] = warp(mesh.coordinates.dat.data_ro)
    space = fd.FunctionSpace(mesh, "CG", degree)
    return mesh, space, fd.Function(space), fd.TestFunction(space)


def halves(mesh, name=None):
    """One parameter for x < ½ and one for x > ½."""
    space = fd.FunctionSpace(mesh, "DG", 0)
    return Field(space, lambda at: 1.0 * np.stack([at[:, 0] < 0.5, at[:, 0] > 0.5], 1), name=name)


def layered_slab(comm):
    """A field and named scalars: in a Dirichlet value, a flux and the readings."""
    mesh, space, u, v = square(comm)
    log_k, scalars = halves(mesh, "log_k"), Scalars(mesh, ["head", "inflow", "offset"])
    k = fd.exp(log_k.function)
    form = k * fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(v)) * fd.dx
    speed = fd.sqrt(fd.dot(fd.grad(u), fd.grad(u)))
    outflow = -k * fd.dot(fd.grad(u), fd.FacetNormal(mesh)) * fd.ds(1)
    observed = [u + 100, fd.ln(u), u + scalars["offset"], k * speed, outflow, u * fd.ds(2)]
    model = SteadyModel(
        form == scalars["inflow"] * v * fd.ds(2),
        u,
        [log_k, scalars],
        Sensors(POINTS[[0, 0, 1, 1, 0, 0]]),
        bcs=fd.DirichletBC(space, scalars["head"], 1),
        observed=observed,
        quantities={"outflow": outflow, "heads": Sensors(POINTS)},
    )
    xi = np.array([0.3, -0.4, 2.0, 1.5, 0.25])
    left, right = xi[3] * np.exp(-xi[:2])
    first, second, last = xi[2] + np.array([0.3, 0.5, 0.5]) * left + np.array([0, 0.3, 0.5]) * right
    return Case(model, xi, [first + 100, np.log(first), second + xi[4], xi[3], xi[3], last])


def boundary_values(comm):
    """A field as the Dirichlet value on the left, and as the flux on the right. Then
    ∫u ds(right) − ∫u ds(left) = ∫flux ds(right), by the test function x.
    """
    mesh, space, u, v = square(comm)
    value, flux = (BoundaryField(mesh, side, 2, lengths=0.7, mean=1.0) for side in (1, 2))
    form = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - flux.function * v * fd.ds(2)
    bcs = fd.DirichletBC(space, value.function, 1)
    model = SteadyModel(form, u, [value, flux], bcs=bcs, observed=[u * fd.ds(1), u * fd.ds(2)])
    xi, nodes = np.array([0.5, -1.0, -0.3, 0.8]), np.linspace(0, 1, 7)
    modes = value.expansion.interpolation(nodes[:, None]) @ value.expansion.modes
    left, inflow = np.trapezoid(1 + modes @ xi.reshape(2, 2).T, nodes, axis=0)
    return Case(model, xi, [left, left + inflow])


def frequencies(comm):
    """−k u″ − ω² u = 0, u(0) = a, k u′(1) = b, in three experiments with two matrices."""
    mesh, space, u, v = line(comm, 200)
    k, (omega, left, flux) = Scalars(mesh, 1), (fd.Constant(0.0) for _ in range(3))
    form = (k[0] * u.dx(0) * v.dx(0) - omega**2 * u * v) * fd.dx - flux * v * fd.ds(2)
    settings = {omega: [1.0, 2.5, 1.0], left: [1.0, 0.5, 0.0], flux: [0.0, 1.0, 2.0]}
    x, numbers = np.array([0.3, 0.8, 0.8, 0.5]), [2, 0, 1, 1]
    sensors, bcs = Sensors(x).in_experiments(numbers), fd.DirichletBC(space, left, 1)
    model = SteadyModel(form, u, k, sensors, bcs=bcs, experiments=settings)
    w, a, b = np.array(list(settings.values()))[:, numbers] / np.array([[1.3**0.5], [1], [1.3]])
    expected = (a * np.cos(w * (1 - x)) + b * np.sin(w * x) / w) / np.cos(w)
    return Case(model, np.array([1.3]), expected, 3e-4)


def floating_slab(comm):
    """Pure Neumann, with a current that differs between experiments. The mean is zero."""
    mesh, _, u, v = square(comm)
    log_k, current = halves(mesh), fd.Constant(0.0)
    form = fd.exp(log_k.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    model = SteadyModel(
        form + current * v * fd.ds(1) - current * v * fd.ds(2),
        u,
        log_k,
        Sensors(POINTS),
        bcs=None,
        experiments={current: [1.0, -3.0]},
        nullspace=fd.VectorSpaceBasis(constant=True, comm=comm),
    )
    xi = np.array([0.3, -0.4])
    left, right = np.exp(-xi)
    values = np.array([-0.2 * left, 0.3 * right]) - (right - left) / 8
    return Case(model, xi, np.outer([1, -3], values).ravel())


def stretched_plate(comm):
    """Elasticity with no Poisson effect, held by its null space; each sensor has a component."""
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    space, log_e = fd.VectorFunctionSpace(mesh, "CG", 1), halves(mesh)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = fd.exp(log_e.function) * fd.inner(fd.sym(fd.grad(u)), fd.grad(v)) * fd.dx
    x, y = mesh.coordinates.dat.data_ro.T
    motions = [fd.Function(space) for _ in range(3)]
    for motion, columns in zip(
        motions, [(1 + 0 * x, 0 * x), (0 * x, 1 + 0 * x), (-y, x)], strict=True
    ):
        motion.dat.data[:] = np.column_stack(columns)
    model = SteadyModel(
        form + v[0] * fd.ds(1) - v[0] * fd.ds(2),
        u,
        log_e,
        Sensors(POINTS[[0, 1, 1]]),
        observed=[u[0], u.sub(0), u[1]],
        nullspace=fd.VectorSpaceBasis(motions),
    )
    xi = np.array([0.3, -0.4])
    left, right = np.exp(-xi)
    return Case(model, xi, [*(np.array([-0.2 * left, 0.3 * right]) - (right - left) / 8), 0])


def pumping_test(comm, scheme="crank-nicolson", **options):
    """Theis's solution over four decades of time, for two pumping rates."""
    mesh, space, s, v = line(comm, 80, warp=lambda x: 0.1 * 1e6**x)
    aquifer, rate = Scalars(mesh, ["transmissivity", "storativity"]), fd.Constant(0.0)
    ring = 2 * np.pi * fd.SpatialCoordinate(mesh)[0]
    sensors = Sensors.at_each_time([30.0, 90.0], [7e-4, 1e-2, 0.6])
    model = TransientModel(
        aquifer["transmissivity"] * s.dx(0) * v.dx(0) * ring * fd.dx - rate * v * fd.ds(1),
        s,
        aquifer,
        sensors,
        mass=aquifer["storativity"] * fd.TrialFunction(space) * v * ring * fd.dx,
        times=np.geomspace(1e-6, 10, 70),
        scheme=scheme,
        bcs=fd.DirichletBC(space, 0, 2),
        experiments={rate: [788.0, 300.0]},
        quantities={"forecast": Sensors([30.0], [9.0])},
        **options,
    )
    well = exp1(sensors.points[:, 0] ** 2 * 1.8e-4 / (4 * 460 * sensors.times)) / (4 * np.pi * 460)
    return Case(model, np.array([460, 1.8e-4]), np.outer([788, 300], well).ravel(), 4e-3)


def warming_rod(comm, **options):
    """u = a + b t + x (x − 2) b / 2k, on uneven steps with quadratic elements."""
    mesh, space, u, v = line(comm, 6, degree=2)
    unknown, time, (x,) = Scalars(mesh, 3), fd.Constant(0.0), fd.SpatialCoordinate(mesh)
    a, b, k = unknown.function
    sensors = Sensors([0.3, 0.9, 0.0, 0.5], [0.0, 0.15, 0.3, 1.0])
    model = TransientModel(
        k * u.dx(0) * v.dx(0) * fd.dx,
        u,
        unknown,
        sensors,
        times=np.linspace(0, 1, 41) ** 2,
        time=time,
        initial=a + x * (x - 2) * b / (2 * k),
        bcs=fd.DirichletBC(space, a + b * time, 1),
        **options,
    )
    x = sensors.points[:, 0]
    return Case(model, np.array([1.0, 2.0, 0.5]), 1 + 2 * sensors.times + 2 * x * (x - 2))


def string(comm, end=4.0, **options):
    """u = (a cos ωt + b sin ωt) sin πx for two periods, which backward Euler would flatten."""
    mesh, space, u, v = line(comm, 100)
    stiffness, start = halves(mesh), Scalars(mesh, ["a", "b"])
    shape = fd.sin(np.pi * fd.SpatialCoordinate(mesh)[0])
    sensors = Sensors.at_each_time([0.3, 0.5], [0.234, end - 0.5, end])
    model = TransientModel(
        fd.exp(stiffness.function) * u.dx(0) * v.dx(0) * fd.dx,
        u,
        [stiffness, start],
        sensors,
        inertia=u * v * fd.dx,
        time_step=0.01,
        initial=start["a"] * shape,
        initial_velocity=np.pi * start["b"] * shape,
        bcs=fd.DirichletBC(space, 0, "on_boundary"),
        **options,
    )
    phase = np.pi * sensors.times
    expected = (np.cos(phase) + 0.5 * np.sin(phase)) * np.sin(np.pi * sensors.points[:, 0])
    return Case(model, np.array([0, 0, 1, 0.5]), expected, 2e-3)


def pendulum(comm, **options):
    """ü + c u̇ + k u³ = f(t), the same at every point, with f such that u = sin t."""
    mesh, _, u, v = line(comm, 6)
    unknown, time = Scalars(mesh, 2), fd.Constant(0.0)
    force = -fd.sin(time) + 0.3 * fd.cos(time) + 2 * fd.sin(time) ** 3
    sensors = Sensors([0.3, 0.3], [0.5, 1.0])
    model = TransientModel(
        (unknown[1] * u**3 - force) * v * fd.dx,
        u,
        unknown,
        sensors,
        inertia=u * v * fd.dx,
        mass=unknown[0] * u * v * fd.dx,
        times=np.linspace(0, 1, 9) ** 1.2,
        scheme="midpoint",
        time=time,
        initial_velocity=1.0,
        **options,
    )
    return Case(model, np.array([0.3, 2.0]), np.sin(sensors.times), 3e-3)


CASES = [
    *(layered_slab, boundary_values, frequencies, floating_slab, stretched_plate),
    *(pumping_test, warming_rod, string, pendulum),
]
