"""Incomplete Cholesky, UᵀDU with no fill, on one stretch of rows at a time.

PETSc cannot pause a factorisation, and its half solves take half as long again as a whole one.
"""

from typing import Any

import numpy as np
from scipy import sparse

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly.moments import Indices
from parallel_repcnld.pde.solvers import compiled

SOURCE = """
typedef struct {
    int *order, *starts, *columns;
    double *upper, *pivots, *work;
    float *rounded;  /* U again: solves wait for memory, and a preconditioner needs few digits */
} Factors;
#define ROW(entry, row) for (int entry = f->starts[row]; entry < f->starts[row + 1]; entry++)

void eliminate(const Factors *f, int first, int end) {
    for (int row = first; row < end; row++) {
        ROW(entry, row) {
            int below = f->columns[entry], mine = entry + 1, last = f->starts[row + 1];
            double multiplier = f->upper[entry] / f->pivots[row];
            f->pivots[below] -= multiplier * f->upper[entry];
            ROW(theirs, below) {
                while (mine < last && f->columns[mine] < f->columns[theirs]) mine++;
                if (mine < last && f->columns[mine] == f->columns[theirs])
                    f->upper[theirs] -= multiplier * f->upper[mine];
            }
            f->rounded[entry] = multiplier;
        }
    }
}

void start(const Factors *f, const double *load, int owned, int end) {
    for (int row = 0; row < end; row++) f->work[row] = row < owned ? load[f->order[row]] : 0;
}

void forward(const Factors *f, int first, int end) {
    for (int row = first; row < end; row++) {
        double value = f->work[row];
        ROW(entry, row) f->work[f->columns[entry]] -= f->rounded[entry] * value;
    }
}

void backward(const Factors *f, double *solution, int first, int end) {
    for (int row = end - 1; row >= first; row--) {
        double value = f->work[row] / f->pivots[row];
        for (int entry = f->starts[row + 1] - 1; entry >= f->starts[row]; entry--)
            value -= f->rounded[entry] * f->work[f->columns[entry]];
        solution[f->order[row]] = f->work[row] = value;
    }
}
"""


class Elimination:
    """`pattern` is square. Its leading rows are this rank's own, and stand at `order` in a vector.

    Fill `upper` and `pivots` with the matrix. They and `work` are changed in place.
    """

    def __init__(self, pattern: Any, order: Indices, comm: Any) -> None:
        self.pattern, self._owned = sparse.csr_array(sparse.triu(pattern, 1)), len(order)
        self.pattern.sort_indices()
        self.upper: Array = np.zeros(self.pattern.nnz)
        self.pivots, self.work = np.zeros((2, pattern.shape[0]))
        indices = order, self.pattern.indptr, self.pattern.indices
        values = self.upper, self.pivots, self.work, self.upper.astype(np.float32)
        self._pointers = compiled.Pointers(indices, values)
        self._library = compiled.library(SOURCE, comm)

    def eliminate(self, rows: range) -> None:
        self._library.eliminate(self._pointers, rows.start, rows.stop)

    def start(self, load: Array) -> None:
        self._library.start(self._pointers, load.ctypes, self._owned, len(self.work))

    def forward(self, rows: range) -> None:
        self._library.forward(self._pointers, rows.start, rows.stop)

    def backward(self, rows: range, solution: Array) -> None:
        self._library.backward(self._pointers, solution.ctypes, rows.start, rows.stop)
