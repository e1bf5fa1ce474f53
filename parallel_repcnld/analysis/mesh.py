"""A result's mesh, as polygons to draw and as a file for ParaView."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array

# By (dimension, corners): VTK's name, the corners that span a cell from its first, and VTK's
# order of the corners for a right-handed and for a left-handed span.
SHAPES = {
    (1, 2): ("line", [1], [0, 1], [1, 0]),
    (2, 3): ("triangle", [1, 2], [0, 1, 2], [0, 2, 1]),
    (2, 4): ("quad", [1, 2], [0, 1, 3, 2], [0, 2, 3, 1]),
    (3, 4): ("tetra", [1, 2, 3], [0, 1, 2, 3], [0, 2, 1, 3]),
    (3, 8): ("hexahedron", [1, 2, 4], [0, 1, 3, 2, 4, 5, 7, 6], [0, 2, 3, 1, 4, 6, 7, 5]),
}


@dataclass(frozen=True)
class Mesh:
    points: Array
    cells: NDArray[np.int64]  # quadrilaterals and hexahedra in tensor-product order

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def mid_height(self) -> float:
        return float(self.points[:, -1].min() + self.points[:, -1].max()) / 2

    def centroids(self) -> Array:
        centroids: Array = self.points[self.cells].mean(axis=1)
        return centroids

    def polygons(self) -> tuple[Array, NDArray[np.int64]]:
        """Outlines in the plane, or in 3-D on the cut at mid-height, and the cell of each."""
        if self.dimension == 2:
            return self.points[self._vtk_cells()[1]], np.arange(len(self.cells))
        is_above = self.points[self.cells, 2] > self.mid_height
        cut = np.flatnonzero(is_above.any(axis=1) & ~is_above.all(axis=1))
        corners = self.cells.shape[1]
        edges = np.array(
            [
                (one, other)
                for one, other in combinations(range(corners), 2)
                if corners == 4 or (one ^ other).bit_count() == 1
            ]
        )
        crosses = is_above[cut][:, edges[:, 0]] != is_above[cut][:, edges[:, 1]]
        # An edge that misses the plane repeats one that meets it, to keep the array regular.
        chosen = edges[np.where(crosses, np.arange(len(edges)), crosses.argmax(axis=1)[:, None])]
        start, end = (self.points[self.cells[cut[:, None], chosen[..., side]]] for side in (0, 1))
        fraction = (self.mid_height - start[..., 2:]) / (end - start)[..., 2:]
        outlines = (start + fraction * (end - start))[..., :2]
        spokes = outlines - outlines.mean(axis=1, keepdims=True)
        order = np.argsort(np.arctan2(spokes[..., 1], spokes[..., 0]), axis=1)
        return np.take_along_axis(outlines, order[..., None], axis=1), cut

    def write_vtu(self, path: Path, cell_values: Mapping[str, Array]) -> None:
        points = np.pad(self.points, [(0, 0), (0, 3 - self.dimension)])
        data = {name: [values] for name, values in cell_values.items()}
        meshio.Mesh(points, [self._vtk_cells()], cell_data=data).write(path, file_format="vtu")

    def _vtk_cells(self) -> tuple[str, NDArray[np.int64]]:
        """Oriented alike, or ParaView would integrate with negative volumes."""
        name, span, right, left = SHAPES[self.dimension, self.cells.shape[1]]
        volumes = np.linalg.det(self.points[self.cells[:, span]] - self.points[self.cells[:, :1]])
        return name, np.where(volumes[:, None] > 0, self.cells[:, right], self.cells[:, left])
