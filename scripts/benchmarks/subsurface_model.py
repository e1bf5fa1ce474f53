"""hIPPYlib's subsurface problem in Firedrake, from the file that subsurface_hippylib.py writes."""

from typing import Any

import numpy as np
import scipy.spatial

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import Field, Sensors, SteadyModel

# isort: split
import firedrake as fd

BOTTOM, TOP = 3, 4
AGREEMENT = 1e-5  # relative; the two libraries have different rules of quadrature


def build(comm: Any, fidelity: str, problem: str) -> SteadyModel:
    """ξ is N(0, I), and the basis is the prior's square root. The coarse mesh has half the rows."""
    posed = np.load(problem)
    cells = (round(len(posed["nodes"]) ** 0.5) - 1) // (1 if fidelity == "fine" else 2)
    mesh = fd.UnitSquareMesh(cells, cells, diagonal="right", comm=comm)

    def root_at(points: Array) -> Array:
        return np.asarray(posed["root"][scipy.spatial.KDTree(posed["nodes"]).query(points)[1]])

    m, space = Field(fd.FunctionSpace(mesh, "P", 1), root_at), fd.FunctionSpace(mesh, "P", 2)
    u, v = fd.Function(space), fd.TestFunction(space)
    return SteadyModel(
        fd.exp(m.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx,
        u,
        m,
        Sensors(posed["sensors"]),
        bcs=[fd.DirichletBC(space, 0, BOTTOM), fd.DirichletBC(space, 1, TOP)],
        quantities={"flux": fd.exp(m.function) * u.dx(1) * fd.ds(BOTTOM)},
    )


def check(problem: str) -> None:
    """The misfit, the prior's energy and the log flux at the true field must be hIPPYlib's."""
    posed, model = np.load(problem), build(fd.COMM_SELF, "fine", problem)
    xi = np.linalg.solve(posed["root"], posed["truth"])
    residuals = (model.predict(xi) - posed["data"]) / posed["noise_sd"]
    ours = residuals @ residuals / 2, xi @ xi / 2, np.log(model.quantities(xi)["flux"]).item()
    np.testing.assert_allclose(ours, posed["at_truth"], AGREEMENT, err_msg="The problems differ.")
