"""Heads h in an aquifer between two rivers, today and once a planned well pumps. In km and days:

−∇·(T ∇h) = recharge − pumping at the well,   h = 20 m at x = 0,   h = 10 m at x = 3.
"""

import firedrake as fd
import numpy as np

from parallel_repcnld.pde import MaternField, Sensors, SteadyModel

WELL, MARSH, RECHARGE = (2.0, 0.7), (1.4, 1.3), 300.0  # m³/d for each km²


def build(comm, fidelity, sensors, pumping=0.0, cells=8):
    if fidelity == "coarse":
        return None
    mesh = fd.RectangleMesh(3 * cells, 2 * cells, 3.0, 2.0, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    h, v, rate = fd.Function(space), fd.TestFunction(space), fd.Constant(0.0)
    log_t = MaternField(mesh, 40, lengths=0.8, mean=np.log(200), name="log_t")  # T is in m²/d
    away = fd.SpatialCoordinate(mesh) - fd.as_vector(WELL)
    screen = fd.exp(-fd.dot(away, away) / 0.02) / (0.02 * np.pi)
    flow = fd.exp(log_t.function) * fd.inner(fd.grad(h), fd.grad(v)) * fd.dx
    return SteadyModel(
        flow - (RECHARGE - rate * screen) * v * fd.dx(degree=4),
        h,
        log_t,
        sensors.in_experiments([0] * len(sensors.points)),  # all are read today
        bcs=[fd.DirichletBC(space, 20, 1), fd.DirichletBC(space, 10, 2)],
        experiments={rate: [0.0, pumping]},
        quantities={"marsh": Sensors([MARSH])},
    )
