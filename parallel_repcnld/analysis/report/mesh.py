"""A result's mesh, and its file for ParaView."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.fields.points import tiling

Cells = NDArray[np.int64]
# By a cell's own dimension and its corners: its name, the corners that span it from its first, and
# meshio's order of the corners for a right-handed and for a left-handed span.
SHAPES = {
    (1, 2): ("line", [1], [0, 1], [1, 0]),
    (2, 3): ("triangle", [1, 2], [0, 1, 2], [0, 2, 1]),
    (2, 4): ("quad", [1, 2], [0, 1, 3, 2], [0, 2, 3, 1]),
    (3, 4): ("tetra", [1, 2, 3], [0, 1, 2, 3], [0, 2, 1, 3]),
    (3, 6): ("wedge", [2, 4, 1], [0, 2, 4, 1, 3, 5], [0, 4, 2, 1, 5, 3]),
    (3, 8): ("hexahedron", [1, 2, 4], [0, 1, 3, 2, 4, 5, 7, 6], [0, 2, 3, 1, 4, 6, 7, 5]),
}


@dataclass(frozen=True)
class Mesh:
    points: Array
    cells: Cells  # quadrilaterals, prisms and hexahedra in tensor-product order
    centres: Array | None = None  # as the model has them, which an earlier release did not keep
    has_values_at_vertices: bool = False  # and not in cells

    @classmethod
    def round(cls, points: Array) -> "Mesh":
        """For a field at the user's points."""
        vertices, cells, has_cell_each, *_ = tiling(points)
        return cls(vertices, cells, points if has_cell_each else None, not has_cell_each)

    def only(self, cells: Cells) -> tuple["Mesh", Cells]:
        """With the places of its values among the whole mesh's."""
        used, corners = np.unique(self.cells[cells], return_inverse=True)
        centres = None if self.centres is None else self.centres[cells]
        part = Mesh(
            self.points[used], corners.reshape(len(cells), -1), centres, self.has_values_at_vertices
        )
        return part, used if self.has_values_at_vertices else cells

    def is_same(self, other: "Mesh") -> bool:
        return np.array_equal(self.points, other.points) and np.array_equal(self.cells, other.cells)

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def shape(self) -> tuple[int, int]:
        """A cell's own dimension, and its number of corners."""
        corners = self.cells.shape[1]
        if (self.dimension, corners) == (3, 4) and not self._has_tetrahedra():
            return 2, 4
        return min(self.dimension, corners - 1), corners

    @property
    def may_lack_layers(self) -> bool:
        """An earlier release kept only the lowest layer of an extruded mesh."""
        is_product = self.shape in ((2, 4), (3, 6), (3, 8))
        is_suspect = self.centres is None and is_product
        return is_suspect and not np.isin(self.cells[:, ::2], self.cells[:, 1::2]).any()

    def centroids(self) -> Array:
        return self.points[self.cells].mean(axis=1) if self.centres is None else self.centres

    def spans(self) -> Array:
        """The edges from each cell's first corner, as (cell, edge, axis)."""
        return self.points[self.cells[:, SHAPES[self.shape][1]]] - self.points[self.cells[:, :1]]

    def ordered(self, handedness: Array) -> Cells:
        """The corners in meshio's order, mirrored in the cells whose handedness is negative."""
        *_, right, left = SHAPES[self.shape]
        return np.where(handedness[:, None] < 0, self.cells[:, left], self.cells[:, right])

    def write_vtu(self, path: Path, values: Mapping[str, Array]) -> None:
        points = np.pad(self.points, [(0, 0), (0, 3 - self.dimension)])
        cells = [(SHAPES[self.shape][0], self.ordered(self._handedness()))]
        data: Any = {"cell_data": {name: [each] for name, each in values.items()}}
        data = {"point_data": dict(values)} if self.has_values_at_vertices else data
        meshio.Mesh(points, cells, **data).write(path, file_format="vtu")

    def _handedness(self) -> Array:
        """So that ParaView meets no negative volume, and a surface faces away from its middle."""
        spans = self.spans()
        if self.shape[0] < self.dimension:
            # A little off the middle, which lies in the plane of a flat surface.
            lift = 1e-6 * np.ptp(self.points, axis=0).max() * np.exp(np.arange(self.dimension))
            outwards = self.centroids() - self.points.mean(axis=0) + lift
            spans = np.concatenate([outwards[:, None], spans], axis=1)
        is_square = spans.shape[1] == self.dimension
        return np.linalg.det(spans) if is_square else np.ones(len(spans))

    def _has_tetrahedra(self) -> bool:
        """They share three corners with a neighbour, and a surface's quadrilaterals only two."""
        if len(self.cells) == 1:
            return bool(np.linalg.matrix_rank(np.diff(self.points[self.cells[0]], axis=0)) == 3)
        some = self.cells[:: 1 + len(self.cells) // 8]
        shared = [(np.isin(self.cells, cell).sum(axis=1) == 3).any() for cell in some]
        return bool(np.mean(shared) > 0.5)
