import math

import firedrake as fd
import numpy as np
import pytest
from form_cases import taylor_order
from mpi4py import MPI

from parallel_repcnld import sample
from parallel_repcnld.config.load import load_config
from parallel_repcnld.problems.catalogue import make_problem

pytestmark = pytest.mark.slow

PEAK = 1 / (2 * math.pi * 0.1 * 0.2)


def problem(**settings):
    return make_problem(load_config("initial-center", settings), MPI.COMM_SELF)


def by_time_stepping(xi, cells, sensor):
    mesh = fd.UnitSquareMesh(cells, cells, comm=MPI.COMM_SELF)
    space, (x, y), centre = (
        fd.FunctionSpace(mesh, "CG", 1),
        fd.SpatialCoordinate(mesh),
        fd.Constant(xi),
    )
    plume = PEAK * fd.exp(-((x - centre[0]) ** 2) / 0.02 - (y - centre[1]) ** 2 / 0.08)
    source = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(
        -plume - fd.div(fd.grad(plume))
    )
    old, u, v = fd.Function(space).interpolate(plume), fd.Function(space), fd.TestFunction(space)
    decay = fd.Constant(1.0)
    form = ((u - old) / 0.001 * v + fd.inner(fd.grad(u), fd.grad(v)) - decay * source * v) * fd.dx
    boundary = fd.DirichletBC(space, decay * plume, "on_boundary")
    solver = fd.NonlinearVariationalSolver(fd.NonlinearVariationalProblem(form, u, boundary))
    for step in range(1, 101):
        decay.assign(math.exp(-0.001 * step))
        solver.solve()
        old.assign(u)
    return fd.PointEvaluator(mesh, [sensor]).evaluate(u)


@pytest.mark.parametrize(
    "fidelity, cells, xi, sensor",
    [("fine", 40, [0.55, 0.05], [0.5, 0.3]), ("coarse", 20, [0.9, 0.4], [0.97, 0.33])],
)
def test_weighted_sums_equal_plain_time_stepping(fidelity, cells, xi, sensor):
    model = problem(**{"model.sensor": sensor}).build(MPI.COMM_SELF, fidelity)
    assert model.predict(np.array(xi)) == pytest.approx(
        by_time_stepping(xi, cells, sensor), abs=1e-10
    )
    assert taylor_order(model, centre=np.array(xi) - [0.05, -0.05]) == pytest.approx(2, abs=0.05)


def test_errors_on_the_ellipse_fall_with_the_mesh_size_squared():
    paper, angles = problem(), np.linspace(0, 2 * np.pi, 60)
    assert paper.likelihood.values == pytest.approx([2.648904], abs=1e-6)
    ellipse = np.column_stack([0.5 + 0.02**0.5 * np.cos(angles), 0.3 + 0.08**0.5 * np.sin(angles)])
    models = [paper.build(MPI.COMM_SELF, fidelity) for fidelity in ("fine", "coarse")]
    errors = [max(abs(model.predict(xi)[0] - 2.648904) for xi in ellipse) for model in models]
    assert errors == pytest.approx([0.008, 0.033], abs=0.001)


@pytest.mark.mpi(min_size=2)
def test_rank_counts_give_the_same_draws():
    def draws(comm):
        settings = {"model.cells": 16, "model.coarse_cells": 8, "model.time_step": 0.01}
        run = sample(
            "initial-center", steps=50, warmup=200, settings=settings, comm=comm, progress=False
        )
        return run.posterior.xi.values

    assert np.array_equal(draws(MPI.COMM_WORLD), draws(MPI.COMM_SELF))
