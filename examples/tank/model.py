"""The complete electrode model of a round tank: how objects in its water change the voltages."""

from typing import Any

import firedrake as fd
import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from parallel_repcnld.pde import Field, MaternField, SteadyModel

RADIUS, WATER, CONTACT = 0.115, 0.74, 1e-5
ELECTRODES = 1j * RADIUS * np.exp(2j * np.pi * np.arange(32) / 32)  # as x + iy
CURRENTS = np.eye(32)[0:30:2] - np.eye(32)[2:32:2]  # every injection is a sum of these 15


def disc(comm: Any, rim: int, spacing: float) -> Any:
    """Rings of nodes, which are closest at the rim. Electrode k has the id k, counted from 1."""
    nodes, radius, step = [0j], RADIUS, 2 * np.pi * RADIUS / rim
    while (count := round(2 * np.pi * radius / step)) > 4:
        nodes += list(radius * np.exp(2j * np.pi * np.arange(count) / count))
        radius, step = radius - 0.87 * step, min(1.3 * step, spacing)
    points = np.c_[np.real(nodes), np.imag(nodes)]
    plex = fd.mesh.plex_from_cell_list(2, Delaunay(points).simplices, points, comm)
    mesh = fd.Mesh(plex, comm=comm)
    x, edges = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "HDiv Trace", 0)
    centres = [fd.Constant([each.real, each.imag]) for each in ELECTRODES / RADIUS]
    under = [fd.conditional(fd.dot(x, c) > RADIUS * np.cos(np.pi / 64), 1, 0) for c in centres]
    return fd.RelabeledMesh(mesh, [fd.Function(edges).interpolate(e) for e in under], range(1, 33))


class Tank(SteadyModel):
    """`contrast` is (σ − water)/(σ + water), which a cell that an edge cuts may average."""

    def __init__(self, mesh: Any, contrast: Any) -> None:
        space = fd.FunctionSpace(mesh, "CG", 1) * fd.VectorFunctionSpace(mesh, "R", 0, dim=32)
        state, current = fd.Function(space), fd.Constant(np.zeros(32))
        (u, U), (v, V) = fd.split(state), fd.TestFunctions(space)
        sigma = WATER * (1 + contrast.function) / (1 - contrast.function)
        form = sigma * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
        form += sum((u - U[k]) * (v - V[k]) / CONTACT * fd.ds(k + 1) for k in range(32))
        form += (U[0] * V[0] - fd.dot(current, V)) / fd.assemble(1 * fd.dx(mesh)) * fd.dx
        pairs = [U[k] - U[k + 1] for k in range(31)]
        super().__init__(form, state, contrast, observed=pairs, experiments={current: CURRENTS})
        self.empty = super().predict(np.zeros(self.size))

    def predict(self, xi: np.ndarray) -> np.ndarray:
        return super().predict(xi) - self.empty  # which cancels most of the model's error


def build(comm: Any, fidelity: str, **prior: Any) -> Tank | None:
    mesh = disc(comm, 128, 0.009)
    return Tank(mesh, MaternField(mesh, name="tank", **prior)) if fidelity == "fine" else None


def simulate(comm: Any) -> list[np.ndarray]:
    """The currents, and the voltages without and with two round objects, on a finer mesh."""
    cells = fd.FunctionSpace(mesh := disc(comm, 256, 0.004), "DG", 0)
    tank = Tank(mesh, Field(cells, lambda at: cdist(at, [[0.04, 0.04], [-0.03, -0.03]]) < 0.025))
    change = np.random.default_rng(0).normal(tank.predict(np.array([-0.99, 0.99])), 3e-4)
    return [CURRENTS.T, tank.empty, tank.empty + change]
