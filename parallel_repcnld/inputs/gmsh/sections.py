"""Parses Gmsh's formats 2.2 and 4.1, and respells the physical groups that PETSc would misread.

meshio is no help here, as it keeps only the first group of an entity.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array

MAX_GROUPS = 16  # of one element, in PETSc
# By Gmsh's element type: points, then the elements of first and of second order.
NODE_COUNTS = {
    15: 1,
    1: 2,
    2: 3,
    3: 4,
    4: 4,
    5: 8,
    8: 3,
    9: 6,
    10: 9,
    11: 10,
    12: 27,
    16: 8,
    17: 20,
}


class Unsupported(ValueError):
    """Holds the cause and the remedy."""


class Parsed(NamedTuple):
    content: bytes  # for PETSc
    has_group_lists: bool  # whether every tag of an element in `content` is a physical group
    points: Array
    elements: dict[int, NDArray[np.int64]]  # by type, as rows of indices into `points`


class _Section:
    """The numbers of one section, text or binary, in order."""

    def __init__(self, content: bytes, name: str, is_binary: bool, has_count: bool = False) -> None:
        self._content = content
        self._start = content.index(b"\n", _find(content, name) + 1) + 1
        self._end = content.index(f"\n$End{name}".encode(), self._start - 1)
        body = content[self._start : self._end]
        if has_count:
            line, _, body = body.partition(b"\n")
            self.count = int(line)
        self.data = np.frombuffer(body, "u1").copy() if is_binary else np.fromstring(body, sep=" ")
        self._is_binary, self._position = is_binary, 0

    def take(self, kind: Any, count: Any = 1) -> NDArray[Any]:
        """A view. `kind` is the type that a binary file has here."""
        size = int(count) * (np.dtype(kind).itemsize if self._is_binary else 1)
        taken = self.data[self._position : self._position + size]
        if len(taken) != size:
            raise ValueError
        self._position += size
        return taken.view(kind) if self._is_binary else taken

    def replaced(self, body: bytes) -> bytes:
        return self._content[: self._start] + body + self._content[self._end :]


def parse(content: bytes) -> Parsed | None:
    """None for a format that is left to PETSc. A damaged file gives ValueError or IndexError."""
    version, kind, size = content[:100].split()[1:4]
    is_binary = kind == b"1"
    is_native = size == b"8" and content[:100].split(b"\n")[2] == np.int32(1).tobytes()
    if version not in (b"2.2", b"4.1") or (is_binary and not is_native):
        return None
    return (_parse_22 if version == b"2.2" else _parse_41)(content, is_binary)


def _find(content: bytes, name: str) -> int:
    return content.index(f"\n${name}".encode())


def _parse_22(content: bytes, is_binary: bool) -> Parsed:
    """This format repeats an element for each of its groups, which PETSc takes for new cells."""
    section = _Section(content, "Nodes", is_binary, has_count=True)
    if is_binary:
        records = section.take([("number", "i4"), ("point", "f8", 3)], section.count)
        numbers, points = records["number"], records["point"]
    else:
        table = section.take("f8", 4 * section.count).reshape(-1, 4)
        numbers, points = table[:, 0], table[:, 1:]

    section = _Section(content, "Elements", is_binary, has_count=True)
    words = (section.data.view("i4") if is_binary else section.data.astype(np.int64)).tolist()
    found: dict[tuple[int, ...], tuple[list[int], set[int]]] = {}
    position = left_in_block = 0
    for _ in range(section.count):
        if not is_binary:
            kind, tag_count = words[position + 1 : position + 3]
            position += 2
        elif not left_in_block:
            kind, left_in_block, tag_count = words[position : position + 3]
            position += 3
        left_in_block -= 1
        first = position + 1 + tag_count
        nodes = words[first : first + _node_count(kind)]
        groups = found.setdefault((kind, *sorted(nodes)), (nodes, set()))[1]
        groups.update([abs(words[position + 1])] if tag_count else [])
        position = first + _node_count(kind)

    has_repeats = len(found) < section.count
    by_kind, rows = defaultdict(list), []
    for number, ((kind, *_), (nodes, groups)) in enumerate(found.items(), 1):
        by_kind[kind].append(nodes)
        if has_repeats:
            _check_group_count(len(groups))
            start = [kind, 1, len(groups), number] if is_binary else [number, kind, len(groups)]
            row = [*start, *sorted(groups), *nodes]
            rows.append(
                np.array(row, "i4").tobytes() if is_binary else " ".join(map(str, row)).encode()
            )
    if has_repeats:
        content = section.replaced(b"%d\n" % len(rows) + (b"" if is_binary else b"\n").join(rows))
    return Parsed(content, has_repeats, points, _indexed(numbers, by_kind))


def _parse_41(content: bytes, is_binary: bool) -> Parsed:
    section, numbers, points = _Section(content, "Nodes", is_binary), [], []
    for _ in range(int(section.take("u8", 4)[0])):
        if section.take("i4", 3)[2]:
            raise Unsupported("it has parametric nodes. Save it with Mesh.SaveParametric = 0")
        [count] = section.take("u8")
        numbers.append(section.take("u8", count))
        points.append(section.take("f8", 3 * count).reshape(-1, 3))

    section, blocks = _Section(content, "Elements", is_binary), defaultdict(list)
    for _ in range(int(section.take("u8", 4)[0])):
        kind, [count] = int(section.take("i4", 3)[2]), section.take("u8")
        width = 1 + _node_count(kind)
        blocks[kind].append(section.take("u8", count * width).reshape(-1, width)[:, 1:])
    by_kind = {kind: np.concatenate(each) for kind, each in blocks.items()}
    elements = _indexed(np.concatenate(numbers), by_kind)
    return Parsed(_without_signs(content, is_binary), True, np.concatenate(points), elements)


def _without_signs(content: bytes, is_binary: bool) -> bytes:
    """A line that is in group 4 with its direction reversed has the tag −4."""
    if b"\n$Entities" not in content:
        return content
    section = _Section(content, "Entities", is_binary)
    for dimension, count in enumerate(section.take("u8", 4).tolist()):
        for _ in range(int(count)):
            section.take("i4")
            section.take("f8", 6 if dimension else 3)
            groups = section.take("i4", section.take("u8")[0])
            _check_group_count(len(groups))
            groups[:] = abs(groups)
            if dimension:
                section.take("i4", section.take("u8")[0])
    if is_binary:
        return section.replaced(section.data.tobytes())
    return section.replaced(b"\n".join(b"%.17g" % number for number in section.data))


def _indexed(numbers: NDArray[Any], by_kind: dict[int, Any]) -> dict[int, NDArray[np.int64]]:
    order, elements = np.argsort(numbers), {}
    for kind, nodes in by_kind.items():
        elements[kind] = order[np.searchsorted(numbers[order], nodes)]
        if not np.array_equal(numbers[elements[kind]], nodes):
            raise ValueError
    return elements


def _node_count(kind: int) -> int:
    if kind not in NODE_COUNTS:
        raise Unsupported(
            f"it has elements of Gmsh's type {kind}. Use triangles, quadrilaterals, tetrahedra or "
            "hexahedra, with Mesh.ElementOrder = 1 or 2"
        )
    return NODE_COUNTS[kind]


def _check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise Unsupported(f"an element is in {count} physical groups. Use at most {MAX_GROUPS}")
