"""The centre ξ of a plume, from one reading: ∂u/∂t = Δu + f, with the solution u₀(x; ξ) e⁻ᵗ.

The initial state, the Dirichlet data and the source f = −(u₀ + Δu₀) e⁻ᵗ depend on ξ; the operator
does not. One adjoint sweep at set-up therefore gives the finite element reading as a weighted sum
of nodal values of u₀ and Δu₀. The source is interpolated quadratically: linear interpolation would
double the error of the reading.
"""

import math
from typing import Any

import firedrake as fd
import numpy as np

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.models import InitialCenterModel
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.readings.point_values import point_evaluation
from parallel_repcnld.problems.data import likelihood_of, with_noise
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.problems.readings import Readings


def nodal_weights(model: InitialCenterModel, cells: int) -> tuple[Array, Array]:
    """The reading's derivatives in the nodal values of u₀ and of f(·, 0).

    Each is indexed [x, y], on the grid of vertices and edge midpoints. Every rank solves alone and
    gets the same bits: a chain on the ring would amplify any difference between rank counts.
    """
    space = fd.FunctionSpace(fd.UnitSquareMesh(cells, cells, comm=fd.COMM_SELF), "CG", 1)
    u, v, step = fd.TrialFunction(space), fd.TestFunction(space), model.time_step
    form = u * v * fd.dx + fd.Constant(step) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    boundary = fd.DirichletBC(space, 0, "on_boundary")
    solver = fd.LinearSolver(fd.assemble(form, bcs=boundary))
    mass, system = fd.assemble(u * v * fd.dx).petscmat, fd.assemble(form).petscmat
    adjoint, load = fd.Function(space), fd.Cofunction(space.dual())
    work = vectors.History(space, 2)

    def times(matrix: Any, values: Array) -> Array:
        work.rows[0] = values
        matrix.mult(*work.vectors)
        return np.array(work.rows[1])

    sensor = Sensors([model.sensor], places=["model.sensor"])
    derivative = point_evaluation(adjoint, sensor).toarray()[0]  # of the reading, in uₙ
    in_initial, in_load = np.zeros((2, len(derivative)))
    for level in range(round(model.end_time / step), 0, -1):
        vectors.write(load, derivative)
        boundary.zero(load)
        solver.solve(adjoint, load)
        decay, values = math.exp(-level * step), vectors.read(adjoint)
        # Zero at the inner nodes; what remains is the derivative in the Dirichlet values.
        in_initial += decay * (derivative - times(system, values))
        derivative = times(mass, values)
        in_load += decay * step * values

    vectors.write(adjoint, in_load)
    quadratic = fd.FunctionSpace(space.mesh(), "CG", 2)
    in_source = vectors.read(fd.assemble(adjoint * fd.TestFunction(quadratic) * fd.dx))

    def on_grid(nodes: Any, weights: Array) -> Array:
        grid = np.zeros((2 * cells + 1, 2 * cells + 1))
        column, row = (vectors.node_points(nodes) * 2 * cells).round().astype(int).T
        grid[column, row] = weights
        return grid

    return on_grid(space, in_initial + derivative), on_grid(quadratic, in_source)


class PlumeReading:
    """u₀ = peak·g(x) g(y), so the weighted sum is a bilinear form in (g, g″) along each axis."""

    size = 2

    def __init__(self, model: InitialCenterModel, cells: int) -> None:
        initial, source = nodal_weights(model, cells)
        blocks = [[initial - source, -source], [-source, np.zeros_like(source)]]
        self._form = peak(model) * np.block(blocks)
        self._nodes = np.linspace(0, 1, len(source))
        self._precisions = np.array(model.widths)[:, None] ** -2.0
        self._latest = b""

    def predict(self, xi: Array) -> Array:
        offsets = self._nodes - xi[:, None]
        slopes = offsets * self._precisions
        bell = np.exp(-0.5 * offsets * slopes)
        curvature = slopes * slopes - self._precisions
        along_x, along_y = np.concatenate([bell, bell * curvature], axis=1)
        self._parts = slopes * bell, curvature, along_x, self._form.dot(along_y)
        self._latest = xi.tobytes()
        return np.array([along_x.dot(self._parts[3])])

    def pullback(self, xi: Array, weights: Array) -> Array:
        if xi.tobytes() != self._latest:
            self.predict(xi)
        moved, curvature, along_x, formed_y = self._parts
        in_x, in_y = np.concatenate([moved, moved * (curvature - 2 * self._precisions)], axis=1)
        return np.array([in_x.dot(formed_y), along_x.dot(self._form).dot(in_y)]) * weights[0]


def peak(model: InitialCenterModel) -> float:
    return model.amount / (2 * math.pi * math.prod(model.widths))


def make(config: Config, model: InitialCenterModel, readings: Readings | None) -> Problem:
    likelihood = likelihood_of(readings, config.data)
    constants: dict[str, Labelled] = {}
    if likelihood is None:
        datum = peak(model) * math.exp(-(model.radius**2) - model.end_time)
        likelihood = with_noise(np.array([datum]), config.data)
        constants["ellipse_center"] = ("parameter",), np.array(model.sensor)
        constants["ellipse_axes"] = ("parameter",), 2**0.5 * model.radius * np.array(model.widths)
    if len(likelihood.values) != 1:
        raise InputError(
            f"This problem has one observation; the data have {len(likelihood.values)}."
        )

    def build(comm: Any, fidelity: str) -> PlumeReading:
        return PlumeReading(model, model.cells if fidelity == "fine" else model.coarse_cells)

    # After set-up the calls are so small that the mesh hardly matters, and nothing is distributed.
    return Problem(
        model.preset,
        config,
        build,
        likelihood,
        coarse_cost=0.9,
        unknowns=2,
        known_constants=constants,
    )
