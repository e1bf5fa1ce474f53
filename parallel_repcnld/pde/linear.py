"""The fast path, A uₙ = B uₙ₋₁ + fₙ: one factorisation for as long as A stays the same."""

from typing import Any

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde import banded, lanczos
from parallel_repcnld.pde.discretisation import Discretisation
from parallel_repcnld.pde.loads import Loads
from parallel_repcnld.pde.nullspace import NullSpace
from parallel_repcnld.pde.stepper import Stepper
from parallel_repcnld.pde.vectors import History, Window


class LinearStepper(Stepper):
    def __init__(self, problem: Discretisation, width: int, nullspace: NullSpace | None) -> None:
        self._loads = Loads(problem, width)
        super().__init__(problem, width, nullspace, self._loads)
        self._lifting = History(problem.space, 2)
        self._width = width
        self._bands: banded.BandedSweep | None = None
        self._shortcut: lanczos.LanczosSweep | None = None
        self._is_forced_evenly = not (
            self._loads.moves
            or problem.changes_in_time(self.dirichlet.classes)
            or any(problem.changes_in_time(each.classes) for each in (self.operator, *self.carries))
        )
        is_symmetric = self.system.is_symmetric and self._are_carries_symmetric
        is_plain = len(self.carries) == 1 and nullspace is None and self._is_forced_evenly
        if is_symmetric and is_plain and lanczos.pays(problem, width):
            # The adjoints' rows are free until the backward sweep.
            self._shortcut = lanczos.LanczosSweep(
                problem, self.matrix, self.carries[0].matrix, self.adjoints
            )

    def use_solver(self, options: dict[str, Any], is_chosen: bool) -> None:
        super().use_solver(options, is_chosen)
        self._bands = None
        if not is_chosen and self.nullspace is None and len(self.carries) == 1:
            self._bands = banded.find(self.problem, self.operator, self.carries[0], self._width)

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
        states, solver, boundary = window.states.vectors, self.solver, self.problem.boundary
        work, work_row, has_boundary = self._work.vectors[0], self._work.rows[0], len(boundary) > 0
        carries = [
            (carry.matrix.multAdd, history.vectors)
            for carry, history in zip(self.carries, window.histories, strict=False)
        ]
        classes, checked = self.operator.classes, None
        solver.begin_sweep()
        for count, level in enumerate(self.levels(steps)):
            step, is_first = steps[level - 1], count == 0
            if is_first or self._moves:
                self.linearise_at(step, window, level)
            if is_first or not self._is_forced_evenly:
                load = self._lifted(level, values)
            if not carries:
                load.copy(work)
            for index, (add_product, earlier) in enumerate(carries):
                add_product(earlier[level - 1], work if index else load, work)
            if has_boundary:
                work_row[boundary] = 0.0
            if is_first or (self._moves and classes[step] != checked):
                solver.solve_checked(work, states[level])
                checked = classes[step]
            else:
                solver.solve(work, states[level])
            if values is not None:
                window.states.rows[level, boundary] = values[level - 1]
            if self._rates is not None:
                self._update_velocity(step, window, level)
            if is_first and self._takes_shortcut(len(steps), window, load):
                return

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
        if self._shortcut is None or not self.solver.is_direct or count < lanczos.FEWEST_STEPS:
            return False
        return self._shortcut.fill(window.states, count, load, self.solver.solve)

    def _solve_adjoints(self, steps: range, window: Window, reactions: Array) -> None:
        if self._bands is None:
            super()._solve_adjoints(steps, window, reactions)
        else:
            self._bands.factorise(steps)
            self._bands.backward(self.adjoints.rows[: len(steps) + 1], reactions)
