"""The speed of sound in a rod, from echoes: ∂²u/∂t² + γ ∂u/∂t = ∂/∂x (c² ∂u/∂x).

The left end is struck, and the right end is held. The speed c(x) and the damping γ are unknown.
"""

from typing import Any

import firedrake as fd

from parallel_repcnld.pde import MaternField, Scalars, Sensors, TransientModel

LEFT, RIGHT = 1, 2


def build(comm: Any, fidelity: str, sensors: Sensors) -> TransientModel:
    cells = 100 if fidelity == "fine" else 40
    mesh = fd.UnitIntervalMesh(cells, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v, time = fd.Function(space), fd.TestFunction(space), fd.Constant(0.0)
    log_speed = MaternField(mesh, modes=8, lengths=0.4, variance=0.02, name="log_speed")
    rod = Scalars(mesh, ["damping"])

    blow = 5 * fd.exp(-(((time - 0.4) / 0.15) ** 2))
    form = fd.exp(2 * log_speed.function) * u.dx(0) * v.dx(0) * fd.dx - blow * v * fd.ds(LEFT)
    return TransientModel(
        form,
        u,
        [log_speed, rod],
        sensors,
        inertia=u * v * fd.dx,
        mass=rod["damping"] * u * v * fd.dx,
        time_step=2 / cells,
        time=time,
        bcs=fd.DirichletBC(space, 0.0, RIGHT),
        quantities={"travel_time": fd.exp(-log_speed.function) * fd.dx},
    )
