"""Values at points, as sparse matrices on a rank's degrees of freedom."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from firedrake import Function, FunctionSpace, VertexOnlyMesh, assemble, interpolate
from firedrake.petsc import PETSc
from ufl import replace
from ufl.algorithms import expand_derivatives

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.pde.assembly.constants import Spread
from parallel_repcnld.pde.assembly.controls import Indices
from parallel_repcnld.pde.assembly.expressions import entries_used

# In cell widths: enough for a sensor on a curved boundary that the mesh cuts off.
BOUNDARY_TOLERANCE = 0.05


class Points:
    """The places of the `chosen` sensors in a mesh. Results have a row for each of those."""

    def __init__(self, mesh: Any, sensors: Sensors, chosen: Indices) -> None:
        mesh = mesh.unique() if hasattr(mesh, "unique") else mesh
        if sensors.points.shape[1] != mesh.geometric_dimension:
            raise InputError(
                f"The sensors have {sensors.points.shape[1]} coordinates, and the mesh has "
                f"{mesh.geometric_dimension}. Give a column for each axis: x, y and, in 3-D, z."
            )
        points, point_of_sensor = np.unique(sensors.points[chosen], axis=0, return_inverse=True)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        cloud = VertexOnlyMesh(
            mesh, points[finite], missing_points_behaviour="ignore", tolerance=BOUNDARY_TOLERANCE
        )
        self._comm, self._space = mesh.comm, FunctionSpace(cloud, "DG", 0)
        numbers = Function(FunctionSpace(cloud.input_ordering, "DG", 0))
        numbers.dat.data_wo[:] = np.arange(len(numbers.dat.data_ro))
        point_of_row = finite[self._gathered(numbers).round().astype(int)]
        outside = chosen[~np.isin(point_of_sensor.ravel(), point_of_row)]
        if len(outside):
            others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
            raise InputError(
                f"The point {sensors.points[outside[0]].tolist()} of {sensors.name(outside[0])} is "
                f"outside the mesh{others}. Check the coordinates and their units."
            )
        self._row_of_sensor = np.argsort(point_of_row)[point_of_sensor.ravel()]

    def _gathered(self, expression: Any) -> Array:
        local = Function(self._space).interpolate(expression).dat.data_ro
        return np.concatenate(self._comm.allgather(local))

    def values(self, expression: Any) -> Array:
        return self._gathered(expression)[self._row_of_sensor]

    def matrix(self, expression: Any, function: Any) -> scipy.sparse.csr_array:
        """Of an expression that is linear in the function. The columns are this rank's."""
        space = function.function_space()
        spread = Spread(space, entries_used(expression, function))
        linear = expand_derivatives(replace(expression, {function: spread.argument(1)}))
        linear = interpolate(linear, self._space)
        transposed = assemble(linear, mat_type="aij").petscmat.transpose(PETSc.Mat())
        starts, columns, entries = transposed.getValuesCSR()
        shape = len(starts) - 1, self._space.dim()
        by_point = scipy.sparse.csr_array((entries, columns, starts), shape).T.tocsr()
        first, last = space.dof_dset.layout_vec.getOwnershipRange()
        moved = by_point.data, spread.numbers[by_point.indices] - first, by_point.indptr
        by_point = scipy.sparse.csr_array(moved, (shape[1], last - first))
        return by_point[self._row_of_sensor]


def point_evaluation(state: Any, sensors: Sensors) -> scipy.sparse.csr_array:
    """A row for each sensor, a column for each of this rank's degrees of freedom."""
    points = Points(state.function_space().mesh(), sensors, np.arange(len(sensors.points)))
    return points.matrix(state, state)


class Place(NamedTuple):
    """Where in a window readings are made: between the levels `before` and `before + 1`."""

    before: Any
    share: Any  # of the later level
    lagging_share: Any

    def at(self, chosen: Any) -> "Place":
        return Place(*(each[chosen] for each in self))

    def later_share(self, is_lagging: Any) -> Array:
        return np.where(is_lagging, self.lagging_share, self.share)


class Observation:
    """Linear functionals of a history, with a place for each row of `in_space`."""

    def __init__(self, in_space: scipy.sparse.csr_array, places: Place, is_lagging: Any) -> None:
        entries = in_space.tocoo()
        places = places.at(entries.row)
        share = places.later_share(is_lagging[entries.col])
        levels = np.concatenate([places.before + 1, places.before])
        weights = np.concatenate([share, 1 - share]) * np.tile(entries.data, 2)
        used = weights != 0
        flat = levels * in_space.shape[1] + np.tile(entries.col, 2)
        self.touched, columns = np.unique(flat[used], return_inverse=True)
        shape = in_space.shape[0], len(self.touched)
        rows = np.tile(entries.row, 2)[used]
        self._matrix = scipy.sparse.csr_array((weights[used], (rows, columns)), shape)
        self.transpose = self._matrix.T.tocsr()

    def apply(self, history: Array) -> Array:
        return np.asarray(self._matrix @ history.reshape(-1)[self.touched])

    def add_transpose(self, weights: Array, history: Array) -> None:
        history.reshape(-1)[self.touched] += self.transpose @ weights
