"""Drawdown s round a well that pumps from an aquifer, in metres and days:

S ∂s/∂t = (1/r) ∂/∂r (r T ∂s/∂r) − s/c,   −2π r T ∂s/∂r = Q at the well,

with s = 0 at first and far away. A leaky aquifer is fed through a cover of resistance c (Hantush
and Jacob), and a confined one has no such term (Theis).
"""

import firedrake as fd
import numpy as np

from parallel_repcnld.pde import Scalars, Sensors, TransientModel

WELL, FAR_AWAY = 1, 2  # the ends of the mesh
MINUTES_IN_A_DAY = 1440


def build(
    comm, fidelity, sensors, pumping_rate, leaky=False, well_radius=0.1, cells=35, time_steps=70
):
    if fidelity == "coarse":
        return None  # the fine model is as cheap as a model gets

    # The drawdown is smooth in log r and in log t, so both are divided evenly.
    mesh = fd.UnitIntervalMesh(cells, comm=comm)
    radii = mesh.coordinates.dat.data_with_halos
    radii[:] = well_radius * (1e6 / well_radius) ** radii
    days = sensors.times / MINUTES_IN_A_DAY
    step_ends = np.geomspace(days[days > 0].min() / 30, days.max(), time_steps)

    space = fd.FunctionSpace(mesh, "CG", 2)
    s, v = fd.Function(space), fd.TestFunction(space)
    aquifer = Scalars(mesh, ["transmissivity", "storativity"] + ["resistance"] * leaky)
    ring = 2 * fd.pi * fd.SpatialCoordinate(mesh)[0]
    flow = aquifer["transmissivity"] * s.dx(0) * v.dx(0) * ring * fd.dx
    if leaky:
        flow += s / aquifer["resistance"] * v * ring * fd.dx
    return TransientModel(
        flow - fd.Constant(pumping_rate) * v * fd.ds(WELL),
        s,
        aquifer,
        Sensors(sensors.points, days, sensors.places),
        mass=aquifer["storativity"] * s * v * ring * fd.dx,
        bcs=fd.DirichletBC(space, 0, FAR_AWAY),
        times=step_ends,
        scheme="crank-nicolson",
    )
