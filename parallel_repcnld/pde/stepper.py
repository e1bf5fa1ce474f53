"""What the linear and the nonlinear sweeps share: histories, the solver and the clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import solvers
from parallel_repcnld.pde.cellwise import CellwiseOperator
from parallel_repcnld.pde.discretisation import Assembly, Discretisation
from parallel_repcnld.pde.sensitivity import ResidualSensitivity
from parallel_repcnld.pde.vectors import History


class Stepper(ABC):
    """With A = ∂F/∂uₙ and B = −∂F/∂uₙ₋₁, the adjoint is Aₙᵀ λₙ = Bₙ₊₁ᵀ λₙ₊₁ + (its source)ₙ."""

    def __init__(self, problem: Discretisation) -> None:
        self.problem = problem
        self.timings = {"assembly": 0.0, "factorisation": 0.0}
        self.cost_in_steps: float = problem.steps
        self.states = History(problem.space, problem.steps + 1)
        self.adjoints = History(problem.space, problem.steps + 1)
        self._work = History(problem.space, 1)
        cellwise = CellwiseOperator.find(problem)
        self._jacobian = cellwise or Assembly(problem.jacobian, problem.bcs)
        self._sensitivity: Callable[[Array, Array], Array] | None
        self._sensitivity = None if cellwise is None else cellwise.sensitivity
        self._carry = None if problem.carry is None else Assembly(problem.carry)
        self.matrix = self._jacobian.matrix
        self._carry_matrix = None if self._carry is None else self._carry.matrix
        self._carry_back, self._is_carry_symmetric = None, False
        if (carry := self._carry_matrix) is not None:
            self._is_carry_symmetric = problem.has_one_operator and _is_symmetric(carry)
            self._carry_back = carry.multAdd if self._is_carry_symmetric else carry.multTransposeAdd
        self.system = solvers.System(
            unknowns=problem.space.dim(),
            dimension=problem.space.mesh().geometric_dimension,
            ranks=problem.space.comm.size,
            is_symmetric=problem.has_one_operator and _is_symmetric(self.matrix),
            is_transient=problem.previous is not None,
            is_mixed=len(problem.space) > 1,
        )

    def use_solver(self, options: dict[str, Any]) -> None:
        self._solver = solvers.LinearSolver(self.matrix, options, self.system.is_symmetric)

    @abstractmethod
    def forward(self) -> None:
        """Fills `states` from its level 0."""

    def backward(self) -> None:
        """Turns the sources in `adjoints` into λ. Level 0 becomes the derivative in u₀."""
        adjoints, boundary = self.adjoints.vectors, self.problem.boundary
        work, work_row = self._work.vectors[0], self._work.rows[0]
        self._solver.begin_sweep()
        for level in range(self.problem.steps, 0, -1):
            self._linearise_at(level)
            adjoints[level].copy(work)
            work_row[boundary] = 0.0
            self._solver.solve_transpose(work, adjoints[level])
            if self._carry_back is not None:
                self._carry_back(adjoints[level], adjoints[level - 1], adjoints[level - 1])

    def sensitivity(self) -> Array:
        """The derivative in the unknown's nodal values, through the residual."""
        # Compiled on first use, which a model that only predicts never pays for.
        self._sensitivity = self._sensitivity or ResidualSensitivity(self.problem)
        return self._sensitivity(self.states.rows, self.adjoints.rows)

    @abstractmethod
    def _linearise_at(self, level: int) -> None:
        """Makes the matrices and the factorisation those of a level."""

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = perf_counter()
        yield
        self.timings[phase] += perf_counter() - started


def _is_symmetric(matrix: Any) -> bool:
    probe, product = matrix.createVecs()
    difference = product.duplicate()
    probe.array[:] = np.random.default_rng(matrix.comm.rank).standard_normal(probe.local_size)
    matrix.mult(probe, product)
    matrix.multTranspose(probe, difference)
    difference.axpy(-1.0, product)
    # Row by row, or the ones on Dirichlet rows would hide an operator with small entries.
    scale = np.abs(product.array_r) + np.abs(matrix.getDiagonal().array_r)
    is_equal = bool(np.all(np.abs(difference.array_r) <= 1e-12 * scale))
    return all(matrix.comm.tompi4py().allgather(is_equal))
