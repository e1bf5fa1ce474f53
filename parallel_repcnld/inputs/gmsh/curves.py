"""How far the extra nodes of second-order Gmsh elements lie from their straight-sided places."""

from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inputs.gmsh.sections import NODE_COUNTS, Parsed

_QUADRILATERAL = "01 12 23 03 0123"
_HEXAHEDRON = "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567"
# By Gmsh's element type: the vertices that each extra node lies between, in Gmsh's order.
_BETWEEN = {
    8: "01",
    9: "01 12 02",
    10: _QUADRILATERAL,
    16: _QUADRILATERAL,
    11: "01 12 02 03 23 13",
    12: _HEXAHEDRON,
    17: _HEXAHEDRON,
}
# Of the distance between vertices. Gmsh finds the middle of a straight line only roughly.
_STRAIGHT = 1e-7


class Bends(NamedTuple):
    """The nodes that are not where straight sides would put them."""

    straight: Array
    offsets: Array
    spans: Array  # the length of an edge beside each


def find_bends(mesh: Parsed) -> Bends | None:
    found = []
    for kind in mesh.elements.keys() & _BETWEEN.keys():
        nodes = mesh.points[mesh.elements[kind]]
        extras = [list(map(int, word)) for word in _BETWEEN[kind].split()]
        edges: list[tuple[list[int], Array]] = []
        for index, vertices in enumerate(extras, max(map(max, extras)) + 1):
            straight = nodes[:, vertices].mean(axis=1)
            if index < NODE_COUNTS[kind]:
                offset = nodes[:, index] - straight
            else:  # An incomplete element: its faces and its centre follow its edges.
                around = [offset for ends, offset in edges if set(ends) <= set(vertices)]
                offset = np.sum(around, axis=0) * 2 / len(vertices)
            if len(vertices) == 2:
                edges.append((vertices, offset))
            span = np.linalg.norm(nodes[:, vertices[0]] - nodes[:, vertices[1]], axis=1)
            is_bent = np.linalg.norm(offset, axis=1) > _STRAIGHT * span
            found.append((straight[is_bent], offset[is_bent], span[is_bent]))
    if not any(len(straight) for straight, _, _ in found):
        return None
    return Bends(*map(np.concatenate, zip(*found, strict=True)))
