"""Newton's method at each step of a nonlinear problem, with tests that do not see units.

A residual has the units of its equation, and rounding in one equation can hide all of another. So
convergence is judged by the corrections, component by component (Deuflhard's affine invariance).
"""

from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import SolveError
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.assembler import Assembly
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.vectors import Window
from parallel_repcnld.pde.solvers.nullspace import NullSpace
from parallel_repcnld.pde.stepping.stepper import Stepper

# The adjoint is exact only for the converged solution.
TOLERANCE = 1e-10
MOST_ITERATIONS = 50
LEAST_DAMPING = 1e-12
NEAR = 1e-5  # a correction this small, beside the state, is taken whole


class NewtonStepper(Stepper):
    def __init__(self, problem: Discretisation, width: int, nullspace: NullSpace | None) -> None:
        self._guess = vectors.read(problem.state)
        self._residual = Assembly(problem.residual)
        self._linearised: int | None = None
        random = np.random.default_rng(problem.space.comm.rank)
        self._ripple = random.uniform(0.5, 1.5, len(self._guess))
        try:
            super().__init__(problem, width, nullspace, None)
        finally:
            vectors.write(problem.state, self._guess)

    def use_solver(self, kind: str, overrides: str) -> dict[str, Any]:
        options = super().use_solver(kind, overrides)
        self._iterations = int(float(options.get("snes_max_it") or MOST_ITERATIONS))
        self._tolerance = float(options.get("snes_stol") or TOLERANCE)
        self._is_damped = options.get("snes_linesearch_type") not in ("basic", "none")
        self._is_monitored = "snes_monitor" in options and self.problem.space.comm.rank == 0
        return options

    def try_out(self, xi: Array, step: int, shift: float) -> None:
        for function in (self.problem.state, *self.problem.earlier):
            vectors.write(function, self._guess + shift * self._ripple)
        super().try_out(xi, step, shift)

    def forward(self, steps: range, window: Window) -> None:
        self._linearised = None
        rows, values = window.states.rows, self.dirichlet.at(steps)
        for level, step in enumerate(steps, 1):
            # Never the last call's solution: the result must depend on ξ alone.
            rows[level] = rows[level - 1] if self.system.is_transient else self._guess
            rows[level, self.problem.boundary] = values[level - 1]
            if self.nullspace is not None:
                self.nullspace.clean_solution(rows[level])
            self._load(step, window, level)
            with np.errstate(all="ignore"):
                self._solve(step, rows[level])
            self._update_velocity(step, window, level)

    def linearise_at(self, step: int, window: Window, level: int) -> None:
        if step != self._linearised or not self.solver.active.is_ready:
            self._load(step, window, level)
            super().linearise_at(step, window, level)
            self._linearised = step

    def _load(self, step: int, window: Window, level: int) -> None:
        self.problem.steps.enter(step)
        vectors.write(self.problem.state, window.states.rows[level])
        for function, history in zip(self.problem.earlier, window.histories, strict=False):
            vectors.write(function, history.rows[level - 1])

    def _solve(self, step: int, state: Array) -> None:
        residual = self._residual_at(state)
        if not np.isfinite(size := self._sizes(residual).sum()):
            raise SolveError("Newton's method ended with DIVERGED_FUNCTION_NANORINF")
        if size == 0:
            return
        least = 1e-12 * self._sizes(state)  # for a component whose solution is zero
        for iteration in range(self._iterations):
            vectors.write(self.problem.state, state)
            self._factorise_at(step)
            correction = self._correction(residual)
            columns = self.solver.active.fitted_balance().columns
            is_near = self._norm(correction / columns) <= NEAR * self._norm(state / columns)
            residual, following, damping = self._advance(state, correction, residual, is_near)
            sizes, remaining = self._sizes(state), self._sizes(following)
            if self._is_monitored:
                print(f"Newton {iteration}: damping {damping:g}, next corrections {remaining}")
            allowed = self._tolerance * np.maximum(sizes, least)
            is_stuck = (remaining > allowed) & (remaining > 0.1 * self._sizes(correction))
            if is_near and is_stuck.any():
                # What a change in the last digits does to the correction is only rounding.
                again = self._correction(self._residual_at(state * (1 + 1e-12 * self._ripple)))
                allowed = np.fmax(allowed, 20 * self._sizes(again - following))
                # From zero, a settling step ends at a state too small to judge its rounding by.
                clock = self.problem.clock
                if clock and step % len(clock.lengths) < clock.settled:
                    allowed = np.where(is_stuck, np.fmax(allowed, NEAR * sizes), allowed)
            if damping == 1 and (remaining <= allowed).all():
                state += following
                return
        raise SolveError("Newton's method ended with DIVERGED_MAX_IT")

    def _advance(
        self, state: Array, correction: Array, residual: Array, is_near: bool
    ) -> tuple[Array, Array, float]:
        """Moves the state. Returns its residual, its next correction, and the damping."""
        balance = self.solver.active.balance

        def errors(correction: Array, residual: Array) -> Array:
            scaled = correction / balance.columns, residual * balance.rows
            return np.array(list(map(self._norm, scaled)))

        before, damping = errors(correction, residual), 1.0
        while damping >= LEAST_DAMPING and np.isfinite(before).all():
            trial, growth = state + damping * correction, np.inf
            residual = self._residual_at(trial)
            if np.isfinite(self._sizes(residual)).all():
                following = self._correction(residual)
                growth = np.fmin(*(errors(following, residual) / before))
                if is_near or not self._is_damped or growth <= 1 - damping / 4:
                    state[:] = trial
                    return residual, following, damping
            damping *= 0.5 if growth < 10 else 0.1
        raise SolveError("Newton's method ended with DIVERGED_LINE_SEARCH")

    def _residual_at(self, state: Array) -> Array:
        vectors.write(self.problem.state, state)
        with self.assembling:
            residual = self._residual()
        residual[self.problem.boundary] = 0.0
        return residual

    def _correction(self, residual: Array) -> Array:
        self.work.rows[0] = residual
        self.solver.solve(*self.work.vectors)
        return np.negative(self.work.rows[1])

    def _norm(self, values: Array) -> float:
        return float(np.linalg.norm(self._sizes(values)))

    def _sizes(self, values: Array) -> Array:
        squares = np.array([values[each] @ values[each] for each in self.problem.components])
        return np.sqrt(vectors.summed(self.problem.space.comm, squares))
