"""Electrical impedance tomography: −∇·(σ ∇u) = 0 in a disc, with eight electrodes on its rim.

Each experiment drives a unit current in at one electrode and out at the next. Every electrode then
reads the mean potential under it.
"""

from typing import Any

import firedrake as fd
import numpy as np

from parallel_repcnld.pde import MaternField, SteadyModel

ANGLES = 2 * np.pi * np.arange(8) / 8
ELECTRODES = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
WIDTH = 0.15  # radians


def footprint(mesh: Any, centre: Any) -> Any:
    """A smooth electrode, whose integral along the rim is 1."""
    offset = fd.SpatialCoordinate(mesh) - centre
    return fd.exp(-fd.dot(offset, offset) / (2 * WIDTH**2)) / (WIDTH * np.sqrt(2 * np.pi))


def build(comm: Any, fidelity: str) -> SteadyModel:
    mesh = fd.UnitDiskMesh(4 if fidelity == "fine" else 3, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v, rim = fd.Function(space), fd.TestFunction(space), fd.ds(degree=6)
    log_sigma = MaternField(mesh, modes=20, lengths=0.8, variance=0.5, name="log_conductivity")
    source, sink = fd.Constant([0.0, 0.0]), fd.Constant([0.0, 0.0])

    form = fd.exp(log_sigma.function) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    form -= (footprint(mesh, source) - footprint(mesh, sink)) * v * rim
    return SteadyModel(
        form,
        u,
        log_sigma,
        observed=[u * footprint(mesh, fd.Constant(centre)) * rim for centre in ELECTRODES],
        experiments={source: ELECTRODES, sink: np.roll(ELECTRODES, -1, axis=0)},
        nullspace=fd.VectorSpaceBasis(constant=True, comm=comm),
    )
