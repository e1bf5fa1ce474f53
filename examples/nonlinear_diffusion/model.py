"""Heat conduction that grows with temperature: −∇·(exp(m) (1 + u²) ∇u) = 0.

The left side is held at 0, heat enters on the right, and the other sides are insulated.
"""

from typing import Any

import firedrake as fd

from parallel_repcnld.pde import MaternField, Sensors, SteadyModel

LEFT, RIGHT = 1, 2


def build(comm: Any, fidelity: str, sensors: Sensors, flux: float = 2.0) -> SteadyModel:
    cells = 32 if fidelity == "fine" else 8
    mesh = fd.UnitSquareMesh(cells, cells, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    log_conductivity = MaternField(mesh, modes=6, lengths=0.7, variance=0.25)
    conductivity = fd.exp(log_conductivity.function) * (1 + u**2)
    form = conductivity * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - flux * v * fd.ds(RIGHT)
    return SteadyModel(form, u, log_conductivity, sensors, bcs=fd.DirichletBC(space, 0.0, LEFT))
