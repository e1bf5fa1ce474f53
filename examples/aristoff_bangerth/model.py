"""The benchmark of Aristoff and Bangerth (SIAM Review 65(4), 2023), in ξ = ln θ."""

from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse

from parallel_repcnld.pde import Field, Sensors, SteadyModel

BLOCKS = 8
READINGS = np.arange(1, 14) / 14


def block_indicators(points: np.ndarray) -> scipy.sparse.csr_array:
    column, row = (points * BLOCKS).astype(int).T
    return scipy.sparse.eye_array(BLOCKS**2, format="csr")[column + BLOCKS * row]


def build(comm: Any, fidelity: str, cells: int = 32) -> SteadyModel | None:
    if fidelity == "coarse":
        return None
    mesh = fd.UnitSquareMesh(cells, cells, quadrilateral=True, comm=comm)
    space = fd.FunctionSpace(mesh, "Q", 1)
    log_theta = Field(fd.FunctionSpace(mesh, "DQ", 0), block_indicators)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = (fd.exp(log_theta.function) * fd.inner(fd.grad(u), fd.grad(v)) - 10 * v) * fd.dx
    sensors = Sensors([(x, y) for x in READINGS for y in READINGS])
    return SteadyModel(form, u, log_theta, sensors, bcs=fd.DirichletBC(space, 0, "on_boundary"))
