"""All the levels of A uₙ = B uₙ₋₁ + f from about 4√steps solves, where A and B are symmetric.

Successive differences obey dₙ₊₁ = T dₙ with T = A⁻¹B, which is self-adjoint in B's inner product.
Lanczos's method gives every power of T on one small basis. The scheme is still backward Euler.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.vectors import History, components

# Below these, the method's own arithmetic costs more than the solves that it saves.
FEWEST_STEPS = 40
FEWEST_UNKNOWNS = 2000
TOLERANCE = 1e-10
LARGEST_RESIDUAL = 1e-8

Solve = Callable[[Any, Any], None]


def pays(problem: Discretisation, steps: int) -> bool:
    # Its one norm would not see a component whose unit is small.
    is_scalar = len(components(problem.space)) == 1
    return is_scalar and steps >= FEWEST_STEPS and problem.space.dim() >= FEWEST_UNKNOWNS


def cost_in_steps(steps: int) -> float:
    return 5.3 * math.sqrt(steps)


class LanczosSweep:
    def __init__(self, problem: Discretisation, matrix: Any, carry: Any, scratch: History) -> None:
        self._matrix, self._carry, self._basis = matrix, carry, scratch
        self._boundary = problem.boundary
        self._comm = problem.space.comm
        self._work = History(problem.space, 2)

    def fill(self, states: History, steps: int, load: Any, solve: Solve) -> bool:
        """Fills levels 2 to `steps`. False if it cannot, as when B is not positive definite."""
        np.subtract(states.rows[1], states.rows[0], out=self._work.rows[1])
        self._apply_carry(self._work.vectors[1])
        solve(self._work.vectors[0], self._basis.vectors[0])
        coefficients = self._build_basis(steps, solve)
        if coefficients is None:
            return False
        later = states.rows[2 : steps + 1]
        np.matmul(coefficients, self._basis.rows[: coefficients.shape[1]], out=later)
        later += states.rows[1]
        return self._satisfies_step(states, steps, load)

    def _build_basis(self, steps: int, solve: Solve) -> Array | None:
        """Returns uₙ − u₁ on that basis, a row for each level."""
        rows, vectors, weighted = self._basis.rows, self._basis.vectors, self._work.rows[0]
        diagonal: list[float] = []
        norms: list[float] = []
        first_check = int(3.7 * math.sqrt(steps))
        for index in range(steps - 2):
            self._apply_carry(vectors[index])
            square = self._dot(rows[index], weighted)
            if not 0 < square < math.inf:
                return None
            norms.append(math.sqrt(square))
            current, following = rows[index], rows[index + 1]
            current *= 1 / norms[-1]
            weighted *= 1 / norms[-1]
            solve(self._work.vectors[0], vectors[index + 1])
            if index:
                vectors[index + 1].axpy(-norms[-1], vectors[index - 1])
            diagonal.append(self._dot(following, weighted))
            vectors[index + 1].axpy(-diagonal[-1], vectors[index])
            if len(norms) >= first_check and (len(norms) - first_check) % (first_check // 12) == 0:
                if not math.isfinite(diagonal[-1]):
                    return None
                # One rank decides: another's LAPACK may round differently, and would go on alone.
                sums = _converged_sums(diagonal, norms, steps - 1) if self._comm.rank == 0 else None
                sums = self._comm.bcast(sums) if self._comm.size > 1 else sums
                if sums is not None:
                    return sums
        return None

    def _apply_carry(self, vector: Any) -> None:
        self._carry.mult(vector, self._work.vectors[0])
        self._work.rows[0, self._boundary] = 0.0

    def _dot(self, first: Array, second: Array) -> float:
        share = float(first.dot(second))
        return share if self._comm.size == 1 else math.fsum(self._comm.allgather(share))

    def _satisfies_step(self, states: History, level: int, load: Any) -> bool:
        """B's norm cannot see an error in the null space of a singular B, but this can."""
        self._carry.multAdd(states.vectors[level - 1], load, self._work.vectors[0])
        self._matrix.mult(states.vectors[level], self._work.vectors[1])
        self._work.rows[:, self._boundary] = 0.0
        wanted, found = self._work.rows
        residual = found - wanted
        return self._dot(residual, residual) <= LARGEST_RESIDUAL**2 * self._dot(wanted, wanted)


def _converged_sums(diagonal: list[float], norms: list[float], count: int) -> Array | None:
    """Row n is (1 + T + … + Tⁿ) applied to the first difference, if the basis is large enough."""
    values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, norms[1:], check_finite=False)
    sums = np.vander(values, count, increasing=True).T.cumsum(axis=0)
    sums = np.asarray((sums * (norms[0] * vectors[0])) @ vectors.T)
    return sums if np.abs(sums[:, -1]).max() <= TOLERANCE * np.abs(sums).max() else None
