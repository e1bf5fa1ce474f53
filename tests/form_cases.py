"""One small model of each shape that the PDE layer supports."""

import firedrake as fd
import numpy as np

from parallel_repcnld.inference.taylor import taylor_test
from parallel_repcnld.pde import Field, MaternField, Scalars, Sensors, SteadyModel, TransientModel

TIMES = [0.0, 0.05, 0.125, 0.24]


def build_case(name, comm):
    is_cube = name.endswith("3d")
    mesh = fd.UnitCubeMesh(4, 4, 4, comm=comm) if is_cube else fd.UnitSquareMesh(6, 6, comm=comm)
    points = np.array([[0.3, 0.4, 0.5], [0.8, 0.7, 0.2], [1.0, 0.55, 0.6]])[:, : 2 + is_cube]
    space = fd.FunctionSpace(mesh, "CG", 2 if name == "quadratic-robin" else 1)
    u, v, x = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    if name == "nodal-coefficient":
        unknown = Field(space, lambda at: np.cos(at @ [[1, 2, 3], [3, 1, 2]]))
    elif name == "moving-source":
        unknown = Scalars(mesh, 2)
    else:
        unknown = MaternField(mesh, 4, lengths=0.6, variance=0.3)
    m, time = unknown.function, fd.Constant(0.0)
    laplace, lifted = fd.inner(fd.grad(u), fd.grad(v)), fd.DirichletBC(space, 1 + x[1], 1)

    def steady(form, **options):
        return SteadyModel(form, u, unknown, Sensors(points), **options)

    def transient(form, **options):
        sensors = Sensors.at_each_time(points, TIMES)
        if name in ("advection", "moving-source", "changing-operator", "nonlinear"):
            options["time"] = time
        return TransientModel(form, u, unknown, sensors, time_step=0.02, **options)

    def mixed():
        both = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
        state = fd.Function(both)
        (flux, pressure), (w, q) = fd.split(state), fd.TestFunctions(both)
        form = (
            fd.exp(-m) * fd.dot(flux, w) - pressure * fd.div(w) + (fd.div(flux) - 1) * q
        ) * fd.dx
        return SteadyModel(form, state, unknown, Sensors(points), observed=pressure)

    moving_boundary = fd.DirichletBC(space, fd.sin(9 * time), 1)
    return {
        "steady-3d": lambda: steady((fd.exp(m) * laplace - v) * fd.dx - v * fd.ds(2), bcs=lifted),
        "quadratic-robin": lambda: steady(
            ((4 + m) * laplace - v) * fd.dx + (4 + m) * u * v * fd.ds
        ),
        "nodal-coefficient": lambda: transient((fd.exp(m) * laplace - x[0] * v) * fd.dx),
        "advection": lambda: transient(
            (fd.exp(m) * laplace + 3 * u.dx(0) * v) * fd.dx, bcs=moving_boundary
        ),
        "moving-source": lambda: transient(
            (laplace - 9 * fd.exp(-fd.dot(x - m, x - m)) * fd.cos(9 * time) * v) * fd.dx, bcs=lifted
        ),
        "initial-state-3d": lambda: transient(
            laplace * fd.dx, initial=fd.exp(m) * x[0], bcs=lifted
        ),
        "storage": lambda: transient((laplace - x[0] * v) * fd.dx, mass=fd.exp(m) * u * v * fd.dx),
        "changing-operator": lambda: transient(
            ((1 + 5 * time) * fd.exp(m) * laplace - x[0] * v) * fd.dx
        ),
        "nonlinear": lambda: transient(
            (fd.exp(m) * (1 + u**2) * laplace + fd.sin(u) * v) * fd.dx,
            initial=1 + m,
            bcs=moving_boundary,
        ),
        "mixed": mixed,
    }[name]()


CASES = [
    *("steady-3d", "quadratic-robin", "nodal-coefficient", "advection", "moving-source"),
    *("initial-state-3d", "storage", "changing-operator", "nonlinear", "mixed"),
]


def taylor_order(model, centre=0.0):
    """Of a misfit with the model's own `pullback`."""
    point, direction = np.random.default_rng(0).normal(size=(2, model.size))
    point = centre + 0.4 * point
    data = model.predict(point) + np.cos(np.arange(len(model.predict(point)))) * 0.05
    gradient = model.pullback(point, model.predict(point) - data)
    return taylor_test(
        lambda xi: 0.5 * np.sum((model.predict(xi) - data) ** 2), gradient, point, direction
    ).order
