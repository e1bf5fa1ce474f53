"""Incomplete Cholesky, UᵀDU with no fill, on one stretch of rows at a time.

PETSc cannot pause a factorisation, and its half solves take half as long again as a whole one.
"""

from typing import Any

import numpy as np
from scipy import sparse

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import compiled

SOURCE = """
typedef struct { int *starts, *columns; double *upper, *pivots, *work; } Factors;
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
            f->upper[entry] = multiplier;
        }
    }
}

void forward(const Factors *f, int first, int end) {
    for (int row = first; row < end; row++) {
        double value = f->work[row];
        ROW(entry, row) f->work[f->columns[entry]] -= f->upper[entry] * value;
        f->work[row] = value / f->pivots[row];
    }
}

void backward(const Factors *f, int first, int end) {
    for (int row = end - 1; row >= first; row--) {
        double value = f->work[row];
        for (int entry = f->starts[row + 1] - 1; entry >= f->starts[row]; entry--)
            value -= f->upper[entry] * f->work[f->columns[entry]];
        f->work[row] = value;
    }
}
"""


class Elimination:
    """`pattern` is square. Fill `upper` and `pivots` with the matrix, and `work` with a load.

    All three are changed in place.
    """

    def __init__(self, pattern: Any, comm: Any) -> None:
        self.pattern = sparse.csr_array(sparse.triu(pattern, 1))
        self.pattern.sort_indices()
        self.upper: Array = np.zeros(self.pattern.nnz)
        self.pivots, self.work = np.zeros((2, pattern.shape[0]))
        indices = self.pattern.indptr, self.pattern.indices
        self._pointers = compiled.Pointers(indices, [self.upper, self.pivots, self.work])
        self._library = compiled.library(SOURCE, comm)

    def eliminate(self, rows: range) -> None:
        self._library.eliminate(self._pointers, rows.start, rows.stop)

    def forward(self, rows: range) -> None:
        self._library.forward(self._pointers, rows.start, rows.stop)

    def backward(self, rows: range) -> None:
        self._library.backward(self._pointers, rows.start, rows.stop)
