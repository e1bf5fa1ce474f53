"""Newton's method at each level, for a nonlinear problem or an operator that changes in time."""

from typing import Any

from firedrake import ConvergenceError, NonlinearVariationalProblem, NonlinearVariationalSolver

from parallel_repcnld.errors import SolveError
from parallel_repcnld.pde import vectors
from parallel_repcnld.pde.stepper import Stepper

# The adjoint is exact only for the converged solution.
NEWTON_OPTIONS = {
    "mat_type": "aij",
    "snes_linesearch_type": "bt",
    "snes_rtol": 1e-12,
    "snes_stol": 1e-10,
    "snes_max_it": 50,
}


class NewtonStepper(Stepper):
    def use_solver(self, options: dict[str, Any]) -> None:
        super().use_solver(options)
        problem = self.problem
        self._newton = NonlinearVariationalSolver(
            NonlinearVariationalProblem(problem.residual, problem.state, problem.bcs),
            solver_parameters={**NEWTON_OPTIONS, **options},
        )

    def forward(self) -> None:
        rows = self.states.rows
        for level in range(1, len(rows)):
            # Never the last call's solution: the result must depend on ξ alone.
            rows[level] = rows[level - 1]
            self._load(level)
            try:
                self._newton.solve()
            except ConvergenceError:
                raise SolveError(f"Newton's method did not converge in step {level}") from None
            rows[level] = vectors.read(self.problem.state)

    def _linearise_at(self, level: int) -> None:
        self._load(level)
        with self.timing("assembly"):
            self._jacobian()
            if self._carry is not None:
                self._carry()
        with self.timing("factorisation"):
            self._solver.factorise()

    def _load(self, level: int) -> None:
        self.problem.set_level(level)
        vectors.write(self.problem.state, self.states.rows[level])
        if self.problem.previous is not None:
            vectors.write(self.problem.previous, self.states.rows[level - 1])
