"""Incomplete Cholesky factors across ranks, which lose hardly any iterations to the partition.

Block Jacobi drops all that couples two ranks. Here the rows that touch a lower rank form the
*border*, and come after all others. The ranks' interiors then do not touch each other, so they are
eliminated side by side, and pass their part on to the border. That is one factorisation of the
whole matrix, but for two small things: another rank's interior updates only a border's diagonal,
and one rank's border ignores another's. It is symmetric and definite, as CG needs.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly.moments import Indices
from parallel_repcnld.pde.solvers.elimination import Elimination

# Dropped entries can turn a pivot's sign. The diagonal is then raised by these shares (Manteuffel).
SHIFTS = (0.0, *(4.0**power for power in range(-4, 6)))
SMALLEST_PIVOT = 1e-13  # as a share of its diagonal entry
ADD_TO_OWNERS = PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE


class ParallelCholesky:
    """A preconditioner of PETSc's type "python". The matrix may change its values alone.

    A rank numbers its interior first, then its border, then the other ranks' rows that it touches.
    """

    _is_laid_out = False

    def setUp(self, pc: Any) -> None:
        matrix = pc.getOperators()[1]
        starts, columns, values = matrix.getValuesCSR()
        if not self._is_laid_out:
            self._lay_out(matrix, starts, columns)
        upper, diagonal = values[self._entries], matrix.getDiagonal().array_r[self._order]
        has_worked = any(self._factorise(upper, (1 + shift) * diagonal) for shift in SHIFTS)
        reasons = PETSc.PC.FailedReason
        pc.setFailedReason(reasons.NOERROR if has_worked else reasons.FACTOR_NUMERIC_ZEROPIVOT)

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        factors, found = self._factors, correction.array_w
        factors.start(residual.array_r)
        factors.forward(self._interior)
        self._border_work.ghostUpdate(*ADD_TO_OWNERS)
        factors.forward(self._border)
        factors.backward(self._border, found)
        self._border_work.ghostUpdate()
        factors.backward(self._interior, found)

    applyTranspose = apply

    def _factorise(self, upper: Array, diagonal: Array) -> bool:
        factors, owned = self._factors, self._border.stop
        factors.upper[:], factors.pivots[:owned], factors.pivots[owned:] = upper, diagonal, 0.0
        factors.eliminate(self._interior)
        self._border_pivots.ghostUpdate(*ADD_TO_OWNERS)
        factors.eliminate(self._border)
        with np.errstate(all="ignore"):
            shares = factors.pivots[:owned] / diagonal
        is_sound = bool(np.all((shares > SMALLEST_PIVOT) & (shares < np.inf)))
        return bool(self._comm.allreduce(is_sound, MPI.LAND))

    def _lay_out(self, matrix: Any, starts: Indices, columns: Indices) -> None:
        first, end = matrix.getOwnershipRange()
        self._comm = matrix.comm.tompi4py()
        # Each entry holds its own place, from 1, which shows later where to find its value.
        places = np.arange(1, len(columns) + 1)
        own = sparse.csr_array((places, columns, starts), (end - first, matrix.size[1]))
        interior, border, ghosts = _partition(own, first, end)
        ghosts, numbers = _on_borders(matrix, border, ghosts)
        self._order = np.concatenate([interior, border])
        self._interior, self._border = range(len(interior)), range(len(interior), end - first)
        local = own[self._order][:, np.concatenate([first + self._order, ghosts])].tocoo()
        is_kept = (local.row < len(interior)) | (local.col < end - first)
        kept = local.data[is_kept], (local.row[is_kept], local.col[is_kept])
        pattern = sparse.coo_array(kept, (local.shape[1],) * 2)
        self._factors = Elimination(pattern, self._order, self._comm)
        self._entries = self._factors.pattern.data - 1
        self._border_pivots, self._border_work = (
            PETSc.Vec().createGhostWithArray(
                numbers, array[len(interior) :], (len(border), None), comm=matrix.comm
            )
            for array in (self._factors.pivots, self._factors.work)
        )
        self._is_laid_out = True


def _partition(own: Any, first: int, end: int) -> tuple[Indices, Indices, Indices]:
    """A rank's interior and border, each in its order, and the ghosts by their global numbers."""
    if end - first == own.shape[1]:  # on one rank, Firedrake's order is banded already
        return np.arange(end), np.arange(0), np.arange(0)
    is_border = np.diff(own[:, :first].indptr) > 0
    interior, border = (_banded(own[:, first:end], rows) for rows in (~is_border, is_border))
    is_outside = np.ones(own.shape[1], bool)
    is_outside[first + interior] = False
    rows = own[interior]
    # It takes fewest iterations if the elimination runs towards the border.
    touching = np.flatnonzero(np.diff(rows[:, is_outside].indptr))
    if len(touching) and touching.mean() < len(interior) / 2:
        interior = interior[::-1]
    return interior, border, np.unique(rows.indices[rows.indices >= end])


def _banded(square: Any, is_chosen: Any) -> Indices:
    if not len(rows := np.flatnonzero(is_chosen)):
        return rows
    return np.asarray(rows[reverse_cuthill_mckee(square[rows][:, rows], symmetric_mode=True)])


def _on_borders(matrix: Any, border: Indices, ghosts: Indices) -> tuple[Indices, Any]:
    """The ghosts, and where they stand among the borders of all ranks.

    Rounding can leave an entry whose mirror image is missing. Its ghost is on none, and is dropped.
    """
    comm, wanted = matrix.comm, ghosts.astype(PETSc.IntType)
    numbers = PETSc.Vec().createGhost(wanted, matrix.sizes[0], comm=comm)
    numbers.set(-1)
    numbers.array[border] = (comm.tompi4py().exscan(len(border)) or 0) + np.arange(len(border))
    numbers.ghostUpdate()
    with numbers.localForm() as local:
        found = local.array_r[numbers.local_size :].astype(PETSc.IntType)
    return ghosts[found >= 0], found[found >= 0]
