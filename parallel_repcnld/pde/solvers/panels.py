"""Where a Cholesky factor has entries, with its columns in panels that share their rows."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from parallel_repcnld.pde.assembly.controls import Indices

WIDTH = 4  # one vector register. The C loops in panel_cholesky.py are written for this width.


class Panels(NamedTuple):
    """Panel p has the columns numbered from WIDTH·p. A number that no unknown has is a blank."""

    numbers: Indices  # of each unknown
    starts: Indices  # of each panel in `rows`
    rows: Indices  # ascending within a panel, and so its own columns' first


def analyse(pattern: Any, order: Indices) -> Panels:
    """`order` is one of elimination. The panels' own has the same fill, but for their padding."""
    ordered = sparse.csr_array((pattern + pattern.T)[order][:, order])
    members, below = zip(*_group(sparse.csr_array(sparse.triu(ordered, 1))), strict=True)
    numbers = np.empty(len(order), np.intp)
    for panel, columns in enumerate(members):
        numbers[columns] = range(WIDTH * panel, WIDTH * panel + len(columns))
    rows = [
        np.concatenate([WIDTH * panel + np.arange(WIDTH), np.sort(numbers[each])])
        for panel, each in enumerate(below)
    ]
    starts = np.cumsum([0, *map(len, rows)])
    return Panels(numbers[np.argsort(order)], starts, np.concatenate(rows))


def _group(upper: Any) -> list[tuple[list[int], Indices]]:
    """Each panel's columns and the rows below them. A column takes in its children's panels."""
    children: dict[int, list[tuple[list[int], set[int]]]] = {}
    starts, neighbours, closed = upper.indptr.tolist(), upper.indices.tolist(), []
    for column in range(upper.shape[0]):
        members, rows = [column], set(neighbours[starts[column] : starts[column + 1]])
        for columns, theirs in sorted(children.pop(column, ()), key=lambda each: -len(each[1])):
            if len(members) + len(columns) <= WIDTH:
                members = columns + members
            else:
                closed.append((columns, np.fromiter(theirs, np.intp)))
            smaller, rows = sorted((rows, theirs), key=len)
            rows |= smaller
        rows.discard(column)
        if rows:
            children.setdefault(min(rows), []).append((members, rows))
        else:
            closed.append((members, np.arange(0)))
    return closed
