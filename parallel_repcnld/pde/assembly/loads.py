"""The right-hand sides fₙ = −F(0, 0, 0) of a linear problem, as Σⱼ θⱼ fⱼ."""

from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.assembler import Assembly
from parallel_repcnld.pde.assembly.discretisation import Discretisation
from parallel_repcnld.pde.assembly.uniform_factors import Factors


class LoadPart:
    """One fⱼ. If it changes between steps, up to `room` of its values are kept."""

    def __init__(self, problem: Discretisation, form: Any, room: int) -> None:
        self.form, self._steps, self._room = form, problem.steps, room
        self.varies = problem.unknowns.affect(form)
        self._classes = problem.steps.classes(form)
        self._assembly = Assembly(form)
        self._known: dict[int, Array] = {}
        self._at(0)

    def refresh(self) -> None:
        if self.varies:
            self._known.clear()

    def rows(self, steps: range) -> Array:
        """A row for each step, or one for all."""
        classes = self._classes[steps.start : steps.stop]
        is_one = len(steps) == 1 or (classes == classes[0]).all()
        return self._at(steps.start)[None] if is_one else np.array(list(map(self._at, steps)))

    def _at(self, step: int) -> Array:
        values = self._known.get(self._classes[step])
        if values is None:
            self._steps.enter(step)
            values = self._assembly()
            if len(self._known) < self._room:
                self._known[self._classes[step]] = values
        return values


class Loads:
    def __init__(self, problem: Discretisation, width: int) -> None:
        terms = problem.separated(problem.load)
        self.parts = [LoadPart(problem, form, width) for form in terms.values()]
        self.factors = Factors(terms, problem.unknowns, problem.steps)
        self.varies = problem.unknowns.affect(problem.load)
        self.classes = problem.steps.classes(problem.load)
        self.moves = problem.clock is None or problem.changes_in_time(self.classes)
        self._filled: Any = None
        self.history = vectors.History(problem.space, width if self.moves else 1)
        self.vectors = self.history.vectors * (1 if self.moves else width)

    def refresh(self, xi: Array) -> None:
        self._filled = None
        self.factors.refresh(xi)
        for part in self.parts:
            part.refresh()

    def fill(self, steps: range) -> Array:
        """Makes `vectors` those of these steps. Returns a row for each, or one for all."""
        key = steps if self.moves else self.classes[steps.start]
        steps = steps if self.moves else steps[:1]
        rows = self.history.rows[: len(steps)]
        if self._filled is None or key != self._filled:
            rows.fill(0.0)
            for part, factors in zip(self.parts, self.factors.values, strict=True):
                rows += factors[steps.start : steps.stop, None] * part.rows(steps)
            self._filled = key
        return rows
