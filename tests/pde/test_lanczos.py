"""The shortcut through time must give what plain stepping gives."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from parallel_repcnld import SolveError
from parallel_repcnld.pde import MaternField, Sensors, TransientModel
from parallel_repcnld.pde.stepping import lanczos

XI = np.array([0.8, -1.0, 0.5, 1.2])


def build(name, steps, comm):
    mesh = fd.UnitSquareMesh(12, 12, comm=comm)
    space, field = fd.FunctionSpace(mesh, "CG", 1), MaternField(mesh, 4, lengths=0.6)
    u, v, (x, y) = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    flow = fd.exp(field.function) * fd.inner(fd.grad(u), fd.grad(v))
    source = 0 if name == "at rest" else 20 * fd.exp(-50 * ((x - 0.3) ** 2 + y**2))
    options = {
        "jump at the wall": {"bcs": fd.DirichletBC(space, 2 + y, 1), "initial": fd.sin(5 * x)},
        "unknown storage": {"mass": fd.exp(field.function) * u * v * fd.dx},
        "storage in a corner": {"mass": fd.conditional(x + y < 0.4, 1, 0) * u * v * fd.dx},
        "negative storage": {"mass": (x - 0.02) * u * v * fd.dx},
    }.get(name, {})
    form = (flow - (30 * u if name == "growth" else 0) * v - source * v) * fd.dx
    sensors = Sensors.at_each_time([[0.3, 0.1], [0.9, 0.8]], [0.004, 0.033, 0.1])
    return TransientModel(form, u, field, sensors, time_step=0.1 / steps, **options)


def evaluate(model):
    """Also counts the forward solves."""
    model.use_solver("direct")
    solver, calls = model.stepper.solver, []
    solver.solve = lambda *vectors, solve=solver.solve: calls.append(solve(*vectors))
    return np.concatenate([model.predict(XI), model.pullback(XI, np.cos(np.arange(6)))]), len(calls)


def compare(name, steps, monkeypatch, comm=MPI.COMM_SELF):
    expected, plain_solves = evaluate(build(name, steps, comm))
    monkeypatch.setattr(lanczos, "FEWEST_UNKNOWNS", 0)
    found, solves = evaluate(build(name, steps, comm))
    assert plain_solves == steps
    assert found == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())
    return solves


@pytest.mark.parametrize(
    "name, steps",
    [("plain", 1000), ("jump at the wall", 50), ("unknown storage", 50), ("growth", 50)],
)
def test_it_agrees_with_stepping_in_fewer_solves(name, steps, monkeypatch):
    assert compare(name, steps, monkeypatch) < 5 * steps**0.5


@pytest.mark.parametrize("name", ["at rest", "storage in a corner", "negative storage"])
def test_it_agrees_where_its_inner_product_is_none(name, monkeypatch):
    assert compare(name, 50, monkeypatch) > 0


@pytest.mark.mpi(min_size=2)
def test_it_agrees_on_several_ranks_whatever_their_rounding(monkeypatch):
    if MPI.COMM_WORLD.rank:
        monkeypatch.setattr(lanczos, "TOLERANCE", 1e-3)  # as if its LAPACK saw convergence early
    assert compare("jump at the wall", 50, monkeypatch, MPI.COMM_WORLD) < 36


def test_an_overflow_leaves_no_trace(monkeypatch):
    monkeypatch.setattr(lanczos, "FEWEST_UNKNOWNS", 0)
    model = build("plain", 50, MPI.COMM_SELF)
    before = model.predict(XI)
    with np.errstate(all="ignore"), pytest.raises(SolveError):
        model.predict(1e4 * XI)
    assert np.array_equal(model.predict(XI), before)
