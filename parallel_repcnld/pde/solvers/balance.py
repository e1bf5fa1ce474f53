"""Scales that take the units out of a matrix: one for each component's rows, one for its columns.

A single scale for a whole component keeps the constants that multigrid relies on.
"""

from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.controls import Indices


class Balance:
    """After `fit`, diag(rows)·A·diag(columns) has entries near 1, as its Dirichlet rows have."""

    def __init__(self, space: Any, fixed: Indices) -> None:
        self._comm, self._fixed = space.comm, fixed
        self.components = vectors.components(space)
        self._scales, self._work = vectors.History(space, 2), vectors.History(space, 2)
        self._scales.rows.fill(1.0)
        self.rows, self.columns = self._scales.rows
        self.row_vector, self.column_vector = self._scales.vectors
        self._probe = np.random.default_rng(space.comm.rank).standard_normal(len(self.rows))
        self._probe[fixed] = 0.0
        self._component_of = np.empty(len(self.rows), np.intp)
        for number, component in enumerate(self.components):
            self._component_of[component] = number

    def fit(self, matrix: Any, is_symmetric: bool) -> None:
        sizes, count = self._log_sizes(matrix), len(self.components)
        # Least squares in the logarithms gives the same blocks whatever the units were.
        row, column = np.nonzero(np.isfinite(sizes))
        design = np.hstack([np.eye(count)[row], np.eye(count)[column]])
        logs = np.linalg.lstsq(design, -sizes[row, column], rcond=None)[0].reshape(2, count)
        for _ in range(10 if count > 1 else 0):  # and Ruiz's iteration brings the largest to 1
            scaled = sizes + logs[0][:, None] + logs[1]
            largest = np.array([scaled.max(axis=1), scaled.max(axis=0)])
            logs -= np.where(np.isfinite(largest), largest, 0) / 2
        logs = logs * 0 + logs.mean(axis=0) if is_symmetric else logs
        # Powers of two change no digit.
        scales = self._comm.bcast(2.0 ** logs.round())
        for component, scale in zip(self.components, scales.T, strict=True):
            self._scales.rows[:, component] = scale[:, None]
        if is_symmetric:  # incomplete Cholesky needs a positive diagonal, and a form has any sign
            self.rows *= np.copysign(1.0, self._energy(matrix))
        self._scales.rows[:, self._fixed] = 1.0

    def _energy(self, matrix: Any) -> float:
        self._work.rows[0] = self._probe
        matrix.mult(*self._work.vectors)
        return float(self._work.vectors[0].dot(self._work.vectors[1]))

    def _log_sizes(self, matrix: Any) -> Array:
        """The mean of log₂|A x| over each block's rows, for a random x; −∞ for an empty block."""
        count = len(self.components)
        totals, (probe, product) = np.zeros((2, count, count)), self._work.rows
        for column, sources in enumerate(self.components):
            probe.fill(0.0)
            probe[sources] = self._probe[sources]
            matrix.mult(*self._work.vectors)
            entries = np.abs(product)
            is_counted = (entries > 0) & (entries < np.inf)
            rows = self._component_of[is_counted]
            totals[0, :, column] = np.bincount(rows, np.log2(entries[is_counted]), count)
            totals[1, :, column] = np.bincount(rows, minlength=count)
        logs, counts = vectors.summed(self._comm, totals)
        return np.where(counts > 0, logs / np.maximum(counts, 1), -np.inf)
