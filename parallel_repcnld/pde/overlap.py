"""Incomplete Cholesky factors on several ranks that lose no iterations to the partition.

A rank factors its own rows, preceded by a few layers of those of lower ranks, as UᵀU. The
preconditioner is the sum over the ranks of U⁻¹ P U⁻ᵀ, where P keeps a rank's own rows (Kaporin and
Konshin's block incomplete inverse Cholesky). With all the layers and exact factors that is A⁻¹.
Restricted Schwarz saves as many iterations, but is not symmetric, and stalls CG on long time steps.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

LAYERS = 2


class OverlappingCholesky:
    """A preconditioner of PETSc's type "python". Its factors take the options of `sub_pc`."""

    _block: Any = None

    def setUp(self, pc: Any) -> None:
        matrix = pc.getOperators()[1]
        if self._block is None:
            self._lay_out(matrix, pc.getOptionsPrefix())
        else:
            matrix.createSubMatrices(self._rows, submats=[self._block])
        self._factors.setUp()
        pc.setFailedReason(self._factors.getFailedReason())

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        own = self._outer.array[self._borrowed :][:: self._direction]
        self._borrow.begin(residual, self._outer)
        own[:] = residual.array_r
        self._borrow.end(residual, self._outer)
        self._factors.applySymmetricLeft(self._outer, self._inner)
        self._inner.array[: self._borrowed] = 0.0
        self._factors.applySymmetricRight(self._inner, self._outer)
        correction.array_w[:] = own
        self._borrow.scatter(
            self._outer, correction, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE
        )

    def _lay_out(self, matrix: Any, prefix: str) -> None:
        first, end = matrix.getOwnershipRange()
        near = _index_set(np.arange(first, end))
        matrix.increaseOverlap(near, LAYERS)
        borrowed = np.sort(near.indices[near.indices < first])
        # Firedrake numbers a rank's border last, and it should follow the borrowed rows. A general
        # reordering saves a few more iterations, but applying it costs more than they do.
        self._direction = -1 if len(borrowed) else 1
        own = np.arange(first, end)[:: self._direction]
        self._rows, self._borrowed = _index_set(np.concatenate([borrowed, own])), len(borrowed)
        (self._block,) = matrix.createSubMatrices(self._rows)
        self._outer, self._inner = self._block.createVecs()
        places = _index_set(borrowed), self._outer, _index_set(np.arange(len(borrowed)))
        self._borrow = PETSc.Scatter().create(matrix.createVecRight(), *places)
        self._factors = PETSc.PC().create(PETSc.COMM_SELF)
        self._factors.setOptionsPrefix(f"{prefix}sub_")
        self._factors.setType("icc")
        self._factors.setOperators(self._block)
        self._factors.setFromOptions()


def _index_set(rows: Any) -> Any:
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), PETSc.COMM_SELF)
