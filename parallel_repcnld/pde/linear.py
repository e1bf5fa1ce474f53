"""The fast path, A uₙ = B uₙ₋₁ + fₙ: one assembly and one factorisation for both sweeps."""

import numpy as np
import ufl
from firedrake import Function

from parallel_repcnld.pde import lanczos, vectors
from parallel_repcnld.pde.discretisation import Assembly, Discretisation, depends_on
from parallel_repcnld.pde.stepper import Stepper


class LinearStepper(Stepper):
    def __init__(self, problem: Discretisation) -> None:
        super().__init__(problem)
        self._loads = Loads(problem)
        self._jacobian_varies = depends_on(problem.jacobian, problem.unknown)
        self._carry_varies = depends_on(problem.carry, problem.unknown)
        self._shortcut = None
        is_symmetric = self.system.is_symmetric and self._is_carry_symmetric
        if is_symmetric and not self._loads.moves and lanczos.pays(problem):
            # The adjoints' rows are free until the backward sweep.
            self._shortcut = lanczos.LanczosSweep(
                problem, self.matrix, self._carry_matrix, self.adjoints
            )
            self.cost_in_steps = lanczos.cost_in_steps(problem.steps)

    def forward(self) -> None:
        with self.timing("assembly"):
            if self._jacobian_varies:
                self._jacobian()
            if self._carry is not None and self._carry_varies:
                self._carry()
            self._loads.refresh()
        with self.timing("factorisation"):
            self._solver.begin_sweep()
            self._solver.factorise()
        states, loads, solve = self.states.vectors, self._loads, self._solver.solve
        if self._carry_matrix is None:
            solve(loads.vectors[0], states[1])
            return
        work, work_row, boundary = self._work.vectors[0], self._work.rows[0], self.problem.boundary
        # An iterative solver gains more by starting each step from the earlier ones.
        shortcut = self._shortcut if self._solver.is_direct else None
        for step, load in enumerate(loads.vectors):
            self._carry_matrix.multAdd(states[step], load, work)
            if len(boundary):
                work_row[boundary] = loads.boundary_values[step]
            solve(work, states[step + 1])
            if step == 0 and shortcut and shortcut.fill(self.states, load, solve):
                return

    def _linearise_at(self, level: int) -> None:
        """The forward sweep's factorisation holds at every level."""


class Loads:
    """fₙ = −F(gₙ, 0, tₙ), where gₙ is zero but for its Dirichlet values, which fₙ holds too."""

    def __init__(self, problem: Discretisation) -> None:
        self._problem = problem
        self.boundary_values = np.zeros((problem.steps, len(problem.boundary)))
        for step in range(problem.steps if problem.bcs else 0):
            problem.set_level(step + 1)
            self.boundary_values[step] = problem.boundary_values()
        anywhere = problem.space.comm.allgather
        is_lifted = any(anywhere(self.boundary_values.any()))
        boundary_moves = any(anywhere((self.boundary_values != self.boundary_values[0]).any()))

        self._lifting = Function(problem.space)
        form = problem.load(self._lifting if is_lifted else ufl.zero(*problem.state.ufl_shape))
        self._assembly = None if form.empty() else Assembly(form)
        self._varies = depends_on(form, problem.unknown)
        self.moves = boundary_moves or depends_on(form, problem.time)
        self._distinct = vectors.History(problem.space, problem.steps if self.moves else 1)
        self.vectors = self._distinct.vectors * (1 if self.moves else problem.steps)
        self._assemble()

    def refresh(self) -> None:
        if self._varies:
            self._assemble()

    def _assemble(self) -> None:
        boundary = self._problem.boundary
        for step, row in enumerate(self._distinct.rows):
            self._problem.set_level(step + 1)
            row[:] = 0.0
            row[boundary] = self.boundary_values[step]
            if self._assembly is not None:
                vectors.write(self._lifting, row)
                row[:] = vectors.read(self._assembly())
                row[boundary] = self.boundary_values[step]
