"""The fast path, A uₙ = B uₙ₋₁ + fₙ: one factorisation for as long as A stays the same."""

from typing import Any

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.loads import Loads
from parallel_repcnld.pde.assembly.vectors import History, Window
from parallel_repcnld.pde.solvers import solver_choice
from parallel_repcnld.pde.solvers.nullspace import NullSpace
from parallel_repcnld.pde.stepping import banded, lanczos
from parallel_repcnld.pde.stepping.stepper import Stepper


class LinearStepper(Stepper):
    def __init__(self, problem: Discretisation, width: int, nullspace: NullSpace | None) -> None:
        self._loads = Loads(problem, width)
        super().__init__(problem, width, nullspace, self._loads)
        self._lifting = History(problem.space, 2)
        self._width = width
        self._bands: banded.BandedSweep | None = None
        self._shortcut: lanczos.LanczosSweep | None = None
        changing: list[Any] = [self._loads, self.dirichlet, self.operator, *self.carries]
        changes = any(problem.changes_in_time(each.classes) for each in changing)
        self._is_plain = len(self.carries) == 1 and not changes
        is_symmetric = self.system.is_symmetric and self._were_carries_symmetric
        if is_symmetric and self._is_plain and nullspace is None and lanczos.pays(problem, width):
            # The adjoints' rows are free until the backward sweep.
            self._shortcut = lanczos.LanczosSweep(
                problem, self.matrix, self.carries[0].matrix, self.adjoints
            )

    def use_solver(self, kind: str, overrides: str) -> dict[str, Any]:
        options = super().use_solver(kind, overrides)
        is_chosen = not solver_choice.is_default(kind, self.system, options)
        self._bands = None
        if not is_chosen and self.nullspace is None and len(self.carries) == 1:
            self._bands = banded.find(self.problem, self.operator, self.carries[0], self._width)
        return options

    def cost_in_steps(self, steps: int) -> float:
        return lanczos.cost_in_steps(steps) if self._shortcut else steps

    def prepare(self, xi: Array) -> None:
        super().prepare(xi)
        if self._bands is not None:
            self._bands.forget()

    def forward(self, steps: range, window: Window) -> None:
        with self.assembling:
            loads = self._loads.fill(steps)
        values = None if self._coupling is None else self.dirichlet.at(steps)
        if self._bands is not None:
            with self._factorising:
                self._bands.factorise(steps)
            self._bands.forward(window.states.rows[: len(steps) + 1], loads, values)
            return
        self.solver.active.begin_sweep()
        if self._is_plain:
            self._repeat_one_step(steps, window, values)
        else:
            self._take_steps(steps, window, values)

    def _repeat_one_step(self, steps: range, window: Window, values: Array | None) -> None:
        """The hot loop: the same matrices, load and Dirichlet values at every step."""
        self.linearise_at(steps[0], window, 1)
        states, boundary, load = (
            window.states.vectors,
            self.problem.boundary,
            self._lifted(1, values),
        )
        work, work_row, has_boundary = self._work.vectors[0], self._work.rows[0], len(boundary) > 0
        add_product, solve = self.carries[0].matrix.multAdd, self.solver.solve_checked
        for level in range(1, len(steps) + 1):
            add_product(states[level - 1], load, work)
            if has_boundary:
                work_row[boundary] = 0.0
            solve(work, states[level])
            if values is not None:
                window.states.rows[level, boundary] = values[0]
            if level == 1:
                solve = self.solver.solve
                if self._shortcut and self._takes_shortcut(len(steps), window, load):
                    return

    def _take_steps(self, steps: range, window: Window, values: Array | None) -> None:
        states, boundary, checked = window.states.vectors, self.problem.boundary, None
        work, work_row = self._work.vectors[0], self._work.rows[0]
        for level in self.levels(steps):
            step = steps[level - 1]
            if checked is None or self._moves:
                self.linearise_at(step, window, level)
            self._lifted(level, values).copy(work)
            for carry, history in zip(self.carries, window.histories, strict=False):
                carry.matrix.multAdd(history.vectors[level - 1], work, work)
            work_row[boundary] = 0.0
            is_new, checked = self.operator.classes[step] != checked, self.operator.classes[step]
            (self.solver.solve_checked if is_new else self.solver.solve)(work, states[level])
            if values is not None:
                window.states.rows[level, boundary] = values[level - 1]
            self._update_velocity(step, window, level)

    def _lifted(self, level: int, values: Array | None) -> Any:
        """A step's load, less what its Dirichlet values add to the other rows."""
        load = self._loads.vectors[level - 1]
        if values is None:
            return load
        self._lifting.rows[0, self.problem.boundary] = -values[level - 1]
        self.operator.coupling.multAdd(self._lifting.vectors[0], load, self._lifting.vectors[1])
        return self._lifting.vectors[1]

    def _takes_shortcut(self, count: int, window: Window, load: Any) -> bool:
        # An iterative solver gains more by starting each step from the earlier ones.
        pays = self.solver.active.is_direct and count >= lanczos.FEWEST_STEPS
        if self._shortcut is None or not (pays and self._are_all_symmetric):
            return False
        return self._shortcut.fill(window.states, count, load, self.solver.solve)

    def _solve_adjoints(self, steps: range, window: Window, reactions: Array) -> None:
        if self._bands is not None:
            self._bands.factorise(steps)
            self._bands.backward(self.adjoints.rows[: len(steps) + 1], reactions)
        elif not self._is_plain or self.dirichlet.varies:
            super()._solve_adjoints(steps, window, reactions)
        else:
            self.solver.active.begin_sweep()
            self.linearise_at(steps[0], window, 1)
            adjoints, boundary = self.adjoints.vectors, self.problem.boundary
            work, work_row = self._work.vectors[0], self._work.rows[0]
            solve, add_product = self.solver.solve_transpose, self._carry_back[0]
            for level in range(len(steps), 0, -1):
                adjoints[level].copy(work)
                if len(boundary):
                    work_row[boundary] = 0.0
                solve(work, adjoints[level])
                add_product(adjoints[level], adjoints[level - 1], adjoints[level - 1])
