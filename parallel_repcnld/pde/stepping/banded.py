"""Both sweeps by LAPACK's band solvers, for a narrow matrix that changes at every step.

This is a 1-D problem with uneven steps. The matrices of all steps are formed by one product and
factorised by one call, as the blocks of one long band, so that a step costs a few microseconds.
By PETSc, a value and gradient of pumping_test take twice as long.
"""

import numpy as np
import scipy.sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import SolveError
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.controls import Indices
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.operators import Operator

WIDEST = 8  # diagonals on each side of the main one
MOST_ENTRIES = 2_000_000


def find(
    problem: Discretisation, system: Operator, carry: Operator, steps: int
) -> "BandedSweep | None":
    parts, size = [*system.parts, *carry.parts], problem.space.dim()
    if (
        problem.space.comm.size > 1
        or len(vectors.components(problem.space)) > 1
        or not problem.changes_in_time(system.classes)
        or any(part.moves for part in parts)
    ):
        return None
    rows = np.concatenate([part.rows for part in parts])
    columns = np.concatenate([part.columns for part in parts])
    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    order = reverse_cuthill_mckee(graph).astype(np.intp)
    place = np.argsort(order)
    half = max(1, int(np.abs(place[rows] - place[columns]).max()))
    if half > WIDEST or size <= 2 * half + 1 or steps * size * (3 * half + 1) > MOST_ENTRIES:
        return None
    return BandedSweep(system, carry, order, half, place[problem.boundary])


class BandedSweep:
    """A band holds the entry (i, j) of a step's matrix at [step, j, half + i − j]."""

    def __init__(
        self, system: Operator, carry: Operator, order: Indices, half: int, fixed: Indices
    ):
        self._operators, self._order, self._place = (system, carry), order, np.argsort(order)
        self._half, self._fixed, self._size = half, fixed, len(order)
        self._tables: list[Array | None] = [None, None]
        self._steps: range | None = None
        row = np.arange(self._size)[:, None] + np.arange(-half, half + 1)
        is_fixed = np.isin(np.arange(self._size), fixed)[:, None]
        self._fixed_rows = np.flatnonzero(np.isin(row, fixed))
        self._cleared = np.flatnonzero(np.isin(row, fixed) | is_fixed)
        # The entries in free rows of the fixed columns.
        self._coupled, self._offsets = np.nonzero(
            ((row >= 0) & (row < self._size) & ~np.isin(row, fixed))[fixed]
        )
        self._coupled_rows = row[fixed[self._coupled], self._offsets]

    def forget(self) -> None:
        self._steps = None
        for index, operator in enumerate(self._operators):
            if any(part.varies for part in operator.parts):
                self._tables[index] = None

    def factorise(self, steps: range) -> None:
        if steps == self._steps:
            return
        self._steps, half, size = None, self._half, self._size
        bands, self._carries = self._bands(0, steps), self._bands(1, steps)
        self._coupling = bands[:, self._fixed[self._coupled], self._offsets]
        bands.reshape(len(steps), -1)[:, self._cleared] = 0.0
        bands[:, self._fixed, half] = 1.0
        self._carries.reshape(len(steps), -1)[:, self._fixed_rows] = 0.0
        long = bands.reshape(-1, 2 * half + 1)
        padded = np.hstack([np.zeros((len(long), half)), long]).T
        factors, pivots, info = lapack.dgbtrf(padded, half, half, overwrite_ab=True)
        if info:
            raise SolveError("LAPACK's factorisation ended with FACTOR_NUMERIC_ZEROPIVOT")
        self._factors = [
            (factors[:, first : first + size], pivots[first : first + size] - first)
            for first in range(0, len(long), size)
        ]
        self._steps = steps

    def _bands(self, index: int, steps: range) -> Array:
        operator, width = self._operators[index], 2 * self._half + 1
        if (table := self._tables[index]) is None:
            table = self._tables[index] = np.zeros((len(operator.parts), self._size * width))
            for part, band in zip(operator.parts, table, strict=True):
                row, column = self._place[part.rows], self._place[part.columns]
                band[:] = np.bincount(
                    column * width + self._half + row - column, part.values, len(band)
                )
        factors = operator.factors.values[:, steps.start : steps.stop]
        if not (np.isfinite(factors).all() and np.isfinite(table).all()):
            raise SolveError("the matrix is not finite (DIVERGED_NANORINF)")
        return np.asarray(factors.T @ table).reshape(len(steps), self._size, width)

    def forward(self, states: Array, loads: Array, values: Array | None) -> None:
        size, half, fixed = self._size, self._half, self._fixed
        rows = np.empty_like(states)
        rows[0], rows[1:] = states[0, self._order], loads[:, self._order]
        if values is not None:
            lifted = self._coupling * values[:, self._coupled]
            np.subtract.at(rows[1:].T, self._coupled_rows, lifted.T)
        rows[1:, fixed] = 0.0 if values is None else values
        for step, (factors, pivots) in enumerate(self._factors):
            row, carry = rows[step + 1], self._carries[step].T
            blas.dgbmv(size, size, half, half, 1.0, carry, rows[step], 1, 0, 1.0, row, 1, 0, 0, 1)
            lapack.dgbtrs(factors, half, half, row, pivots, overwrite_b=True)
        if not np.isfinite(rows[-1]).all():
            raise SolveError("the solution is not finite (DIVERGED_NANORINF)")
        states[1:] = rows[1:, self._place]

    def backward(self, adjoints: Array, reactions: Array) -> None:
        size, half, fixed = self._size, self._half, self._fixed
        rows = np.ascontiguousarray(adjoints[:, self._order])
        for step in reversed(range(len(self._factors))):
            row, carry = rows[step + 1], self._carries[step].T
            factors, pivots = self._factors[step]
            lapack.dgbtrs(factors, half, half, row, pivots, trans=1, overwrite_b=True)
            blas.dgbmv(size, size, half, half, 1.0, carry, row, 1, 0, 1.0, rows[step], 1, 0, 1, 1)
        if reactions.size:
            reactions[:] = rows[1:, fixed]
            coupled = self._coupling * rows[1:, self._coupled_rows]
            np.subtract.at(reactions.T, self._coupled, coupled.T)
        rows[1:, fixed] = 0.0
        adjoints[:] = rows[:, self._place]
