"""The forward and the backward sweep through all steps, within a cap on their memory.

The steps are cut into segments. If all their states fit, they are kept. Otherwise only states
between segments are, and the backward sweep computes each segment again, in the order of Griewank
and Walther's binomial schedule.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.interpolants import Interpolant
from parallel_repcnld.pde.assembly.unknown_set import Gradient
from parallel_repcnld.pde.assembly.vectors import Window
from parallel_repcnld.pde.stepping.stepper import Stepper

DEFAULT_MEMORY_MB = 512
# For each level of a segment: its adjoint, its load, and two copies that the gradient makes.
WORK_PER_LEVEL = 4
FEWEST_STATES = 32

Visit = Callable[[int, Window], None]


class Plan(NamedTuple):
    used: int  # the steps of each experiment that the readings need
    width: int  # the most steps in a segment
    snapshots: int  # 0 if every state is kept

    @classmethod
    def within(cls, megabytes: float, problem: Discretisation, used: int) -> "Plan":
        share = problem.space.dim() / problem.space.comm.size
        room = max(FEWEST_STATES, int(min(megabytes * 1e6 / (8 * share), 1e15)))
        order, runs = max(1, len(problem.earlier)), problem.experiments.count
        longest, runs = (runs, 1) if problem.clock is None else (used, runs)
        if (longest + 1) * (order * runs + WORK_PER_LEVEL) <= room:
            return cls(used, longest, 0)
        width = max(1, min(longest, room // (order + WORK_PER_LEVEL + 2)))
        return cls(used, width, max(2, (room - (width + 1) * (order + WORK_PER_LEVEL)) // order))

    def segments(self, problem: Discretisation, used: int) -> list[range]:
        total, each = problem.steps.count, problem.steps_per_experiment
        runs = (
            [range(i, i + used) for i in range(0, total, each)] if problem.clock else [range(total)]
        )
        return [run[i : i + self.width] for run in runs for i in range(0, len(run), self.width)]


class Sweeps:
    def __init__(
        self, problem: Discretisation, plan: Plan, initial: list[Interpolant], stepper: Stepper
    ):
        self._problem, self._plan, self._initial, self._stepper = problem, plan, initial, stepper
        self.segments = plan.segments(problem, plan.used)
        self.keeps_all = plan.snapshots == 0
        self.windows = [self._new_window() for _ in self.segments[: None if self.keeps_all else 1]]
        self._snapshots: dict[int, list[Array]] = {}
        self._reversal: Iterator[int] | None = None

    def forward(self, xi: Array, visit: Visit) -> None:
        """Calls `visit` with each segment's number and states."""
        self._reversal = None
        with self._stepper.assembling:
            self._stepper.prepare(xi)
            for each in self._initial:
                if each.varies:
                    each.refresh(xi)
        if self.keeps_all:
            for index, (steps, window) in enumerate(zip(self.segments, self.windows, strict=True)):
                self._advance(steps, window, [])
                visit(index, window)
        else:
            reversal = self._follow_schedule(visit)
            self._reversal = itertools.chain([next(reversal)], reversal)  # after the forward sweep

    def forecast(self, segments: list[range], visit: Visit) -> None:
        """Another forward sweep at the same ξ, which leaves the kept states alone."""
        start: list[Array] = []
        for index, steps in enumerate(segments):
            start = self._advance(steps, self._spare_window, start)
            visit(index, self._spare_window)

    def backward(
        self, add_sources: Callable[[int, Window, Array], None], gradient: Gradient
    ) -> None:
        stepper, carried = self._stepper, None
        adjoints, velocity = stepper.adjoints.rows, stepper.velocity_adjoint.rows[0]
        for index, window in self._in_reverse():
            steps = self.segments[index]
            adjoints[: len(steps) + 1].fill(0.0)
            if carried is None:
                velocity.fill(0.0)
            else:
                adjoints[len(steps)] = carried
            add_sources(index, window, adjoints)
            stepper.backward(steps, window, gradient)
            experiment, first = divmod(steps.start, self._problem.steps_per_experiment)
            carried = adjoints[0].copy() if first else None
            for each, weights in zip(self._initial, (adjoints[0], velocity), strict=False):
                if each.varies and not first:
                    with stepper.assembling:
                        each.pullback(experiment, weights, gradient)

    def _advance(self, steps: range, window: Window, start: list[Array]) -> list[Array]:
        """Returns the state after the segment, in a copy if another segment may need it."""
        experiment, first = divmod(steps.start, self._problem.steps_per_experiment)
        if not first:
            with self._stepper.assembling:
                start = [each.values(experiment) for each in self._initial]
        for history, values in zip(window.histories, start, strict=False):
            history.rows[0] = values
        self._stepper.forward(steps, window)
        if steps.stop % self._problem.steps_per_experiment == 0:
            return []
        return [np.array(h.rows[len(steps)]) for h in window.histories[: len(self._initial)]]

    def _follow_schedule(self, visit: Visit | None) -> Iterator[int]:
        """Yields the segments from the last to the first, each with its states in the window."""
        import checkpoint_schedules as library  # slow to import, and seldom needed

        self._snapshots.clear()
        start: list[Array] = []
        count = len(self.segments)
        for action in library.MultistageCheckpointSchedule(count, self._plan.snapshots, 0):
            if isinstance(action, library.Forward):
                if action.write_ics:
                    self._snapshots[action.n0] = start
                for index in action:
                    start = self._advance(self.segments[index], self.windows[0], start)
                    if visit:
                        visit(index, self.windows[0])
            elif isinstance(action, library.Reverse):
                visit = None
                yield from action
            elif isinstance(action, library.Copy):
                start = self._snapshots[action.n]
            elif isinstance(action, library.Move):
                start = self._snapshots.pop(action.n)

    def _in_reverse(self) -> Iterator[tuple[int, Window]]:
        if self.keeps_all:
            return reversed(list(enumerate(self.windows)))
        # After an earlier backward sweep, which has used the snapshots up, they are taken again.
        indices, self._reversal = self._reversal or self._follow_schedule(None), None
        return ((index, self.windows[0]) for index in indices)

    def _new_window(self) -> Window:
        return Window(self._problem.space, self._plan.width + 1, len(self._problem.earlier))

    @cached_property
    def _spare_window(self) -> Window:
        return self._new_window()
