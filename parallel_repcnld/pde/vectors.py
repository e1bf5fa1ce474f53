"""Moves a rank's own degrees of freedom between Firedrake functions, NumPy and PETSc."""

from typing import Any

import numpy as np
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace
from firedrake.petsc import PETSc

from parallel_repcnld.arrays import Array


def read(function: Any) -> Array:
    return np.concatenate([part.data_ro.ravel() for part in function.dat])


def write(function: Any, values: Array) -> None:
    start = 0
    for part in function.dat:
        data = part.data_wo.reshape(-1)
        data[:] = values[start : start + len(data)]
        start += len(data)


def node_points(space: Any) -> Array:
    mesh = space.mesh()
    coordinates = Function(VectorFunctionSpace(mesh, space.ufl_element()))
    points = read(coordinates.interpolate(SpatialCoordinate(mesh)))
    return points.reshape(-1, mesh.geometric_dimension)


class History:
    """A vector for each time level, as the rows of one array and as PETSc views of those rows."""

    def __init__(self, space: Any, levels: int) -> None:
        sizes = space.dof_dset.layout_vec.getSizes()
        self.rows: Array = np.zeros((levels, sizes[0]))
        self.vectors = [
            PETSc.Vec().createWithArray(row, size=sizes, comm=space.comm) for row in self.rows
        ]
