"""Point observations, as one sparse matrix on a rank's part of the solution's history."""

from typing import Any

import numpy as np
import scipy.sparse
from firedrake import Function, FunctionSpace, TrialFunction, VertexOnlyMesh, assemble, interpolate
from firedrake.petsc import PETSc
from ufl import replace

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors

# In cell widths: enough for a sensor on a curved boundary that the mesh cuts off.
BOUNDARY_TOLERANCE = 0.05


def point_evaluation(state: Any, sensors: Sensors, observed: Any = None) -> scipy.sparse.csr_array:
    """A row for each sensor, a column for each of this rank's degrees of freedom."""
    space = state.function_space()
    mesh = space.mesh()
    mesh = mesh.unique() if hasattr(mesh, "unique") else mesh
    observed = state if observed is None else observed
    if observed.ufl_shape:
        raise InputError("The state is not a scalar. Say what sensors measure, as observed=u[0].")
    if sensors.points.shape[1] != mesh.geometric_dimension:
        raise InputError(
            f"The sensors have {sensors.points.shape[1]} coordinates, and the mesh has "
            f"{mesh.geometric_dimension}. Give a column for each axis: x, y and, in 3-D, z."
        )
    points, point_of_sensor = np.unique(sensors.points, axis=0, return_inverse=True)
    cloud = VertexOnlyMesh(
        mesh, points, missing_points_behaviour="ignore", tolerance=BOUNDARY_TOLERANCE
    )
    values = FunctionSpace(cloud, "DG", 0)
    numbers = Function(FunctionSpace(cloud.input_ordering, "DG", 0))
    numbers.dat.data_wo[:] = np.arange(len(numbers.dat.data_ro))
    local = Function(values).interpolate(numbers).dat.data_ro
    point_of_row = np.concatenate(mesh.comm.allgather(local)).round().astype(int)
    outside = np.flatnonzero(~np.isin(point_of_sensor.ravel(), point_of_row))
    if len(outside):
        others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
        raise InputError(
            f"The point {sensors.points[outside[0]].tolist()} of {sensors.name(outside[0])} is "
            f"outside the mesh{others}. Check the coordinates and their units."
        )
    linear = interpolate(replace(observed, {state: TrialFunction(space)}), values)
    transposed = assemble(linear, mat_type="aij").petscmat.transpose(PETSc.Mat())
    starts, columns, entries = transposed.getValuesCSR()
    shape = len(starts) - 1, len(points)
    by_point = scipy.sparse.csr_array((entries, point_of_row[columns], starts), shape).T.tocsr()
    return by_point[point_of_sensor.ravel()]


class Observation:
    """`positions` are the sensors' times in time steps; between steps they are interpolated."""

    def __init__(self, in_space: scipy.sparse.csr_array, positions: Array) -> None:
        entries = in_space.tocoo()
        upper = np.ceil(positions[entries.row]).astype(np.int64)
        lower_share = upper - positions[entries.row]
        levels = np.concatenate([upper, np.maximum(upper - 1, 0)])
        weights = np.concatenate([1 - lower_share, lower_share]) * np.tile(entries.data, 2)
        flat = levels * in_space.shape[1] + np.tile(entries.col, 2)
        self._touched, columns = np.unique(flat, return_inverse=True)
        shape = in_space.shape[0], len(self._touched)
        self._matrix = scipy.sparse.csr_array((weights, (np.tile(entries.row, 2), columns)), shape)
        self._transpose = self._matrix.T.tocsr()

    def apply(self, history: Array) -> Array:
        return np.asarray(self._matrix @ history.reshape(-1)[self._touched])

    def apply_transpose(self, weights: Array, history: Array) -> None:
        history.fill(0.0)
        history.reshape(-1)[self._touched] = self._transpose @ weights
