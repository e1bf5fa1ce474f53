"""What further experiments, a cap on memory, many adjoints and uneven steps cost.

python scripts/benchmarks/pde_features.py [--tiny]
"""

import statistics
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from timing import machine, median_ratio, time_in_turns, value_and_gradient

from parallel_repcnld.pde import MaternField, Scalars, Sensors, SteadyModel, TransientModel

import firedrake as fd  # isort: skip

TINY = "--tiny" in sys.argv
SELF = MPI.COMM_SELF
WELLS = np.random.default_rng(0).uniform(0.1, 0.9, (16, 2))


def darcy(cells: int) -> tuple[Any, ...]:
    """The form, the state and the unknown; the Dirichlet condition; the well's position."""
    mesh = fd.UnitSquareMesh(cells, cells, comm=SELF)
    space, log_k = fd.FunctionSpace(mesh, "CG", 1), MaternField(mesh, 25, lengths=0.3)
    u, v, well = fd.Function(space), fd.TestFunction(space), fd.Constant(WELLS[0])
    offset = fd.SpatialCoordinate(mesh) - well
    flow = fd.exp(log_k.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    form = flow - fd.exp(-200 * fd.dot(offset, offset)) * v * fd.dx
    return (form, u, log_k), fd.DirichletBC(space, 0, "on_boundary"), well


def compare(title: str, target: str, rounds: int, slower: Any, faster: Any) -> None:
    seconds = time_in_turns({"slower": (SELF, slower), "faster": (SELF, faster)}, rounds)
    each = " / ".join(f"{1e3 * statistics.median(times):.3g} ms" for times in seconds.values())
    print(f"{title}: {each} = {median_ratio(*seconds.values()):.2f} ({target})", flush=True)


def sources() -> None:
    def task(count: int) -> Any:
        parts, bcs, well = darcy(10 if TINY else 99)
        model = SteadyModel(*parts, Sensors(WELLS), bcs=bcs, experiments={well: WELLS[:count]})
        return value_and_gradient(model)

    compare("16 sources / one, value and gradient", "under 4", 20, task(16), task(1))


def memory_cap() -> None:
    cells, steps = (10, 1000) if TINY else (30, 10_000)
    sensors = Sensors.at_each_time(WELLS, np.linspace(0.01, 0.1, 10))

    def build(megabytes: float) -> Any:
        parts, bcs, _ = darcy(cells)
        return TransientModel(*parts, sensors, time_step=0.1 / steps, bcs=bcs, memory_mb=megabytes)

    states = steps * (cells + 1) ** 2 * 8e-6
    models, xi, weights = (build(states / 10), build(np.inf)), np.cos(np.arange(25)), np.ones(160)
    capped, whole = (model.pullback(xi, weights) for model in models)
    print(f"the capped gradient differs by {abs(capped - whole).max() / abs(whole).max():.1e}")
    title = f"{steps:,} steps in a tenth of {states:.0f} MB / with no cap"
    compare(title, "under 2", 3, *map(value_and_gradient, models))


def many_rows() -> None:
    parts, bcs, _ = darcy(32)
    model, xi = SteadyModel(*parts, Sensors(WELLS[:12]), bcs=bcs), np.cos(np.arange(25))
    model.predict(xi)
    load, solution = model.stepper.matrix.createVecs()
    compare(
        "pullback_many of 12 rows / 12 back-substitutions",
        "near 1",
        200,
        lambda: model.pullback_many(xi, np.eye(12)),
        lambda: [model.stepper.solver.solve(load, solution) for _ in range(12)],
    )


def uneven_steps() -> None:
    mesh = fd.UnitIntervalMesh(100, comm=SELF)
    mesh.coordinates.dat.data[:] = 0.1 * 1e6**mesh.coordinates.dat.data_ro
    space, aquifer = fd.FunctionSpace(mesh, "CG", 1), Scalars(mesh, 2)
    s, v, (r,) = fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    form = aquifer[0] * s.dx(0) * v.dx(0) * r * fd.dx - v * fd.ds(1)
    sensors = Sensors.at_each_time([30.0, 90.0], np.geomspace(1e-4, 0.6, 35))
    options = {"mass": aquifer[1] * s * v * r * fd.dx, "times": np.geomspace(1e-6, 0.6, 100)}
    band, petsc = (
        TransientModel(form, s, aquifer, sensors, scheme="crank-nicolson", **options) for _ in "ab"
    )
    petsc.use_solver("direct")
    xi = np.array([460, 1.8e-4])
    title = "a value on 100 uneven radial steps, by default / by PETSc"
    compare(title, "under 1", 100, lambda: band.predict(xi), lambda: petsc.predict(xi))


if __name__ == "__main__":
    print(machine())
    for benchmark in (sources, memory_cap, many_rows, uneven_steps):
        benchmark()
