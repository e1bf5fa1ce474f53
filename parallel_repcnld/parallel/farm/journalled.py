"""The potential that the farm lends to a task. It pauses before each solve, and notes it after."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import islice
from time import perf_counter

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.parallel.farm.crew import Crew
from parallel_repcnld.parallel.farm.journal import Answer, Journal, digest
from parallel_repcnld.parallel.setup import Setup

# Quicker solves are not worth a message, or a pause, each.
SLOW_SECONDS = 5e-4
SLICE_SECONDS = 0.25  # of a batch, between two pauses


class JournalledPotential(Potential):
    def __init__(
        self, setup: Setup, fidelity: str, ledger: Ledger, crew: Crew, pause: Callable[[], None]
    ) -> None:
        super().__init__(setup.models[fidelity], setup.problem.likelihood, setup.prior, ledger)
        self._crew, self._pause = crew, pause
        self._journal, self._width = Journal(0), 0.0
        self._seconds = math.inf  # of the latest forward solve

    def begin(self, journal: Journal, allowance: float) -> None:
        """A task, whose solves must not depend on those of the one before."""
        self._journal, self._linearised, self.model.allowance.left = journal, [], allowance

    @contextmanager
    def softened(self, width: float) -> Iterator[None]:
        before, self._width = self._width, width
        try:
            with super().softened(width):
                yield
        finally:
            self._width = before

    def foresee(self, positions: Iterable[Array]) -> None:
        if self._crew.size == 1 or not self._is_slow():
            return
        keyed = ((self._key("forward", each), each) for each in positions)
        wanted = (pair for pair in keyed if pair[0] not in self._journal.ahead)
        while True:
            each = max(int(SLICE_SECONDS / max(self._crew.agreed(self._seconds), SLOW_SECONDS)), 1)
            if not (pairs := list(islice(wanted, each * self._crew.size))):
                return
            if (left := self.model.allowance.left - len(pairs)) < 0:
                return
            self._pause()
            answers = self._crew.share([pair[1] for pair in pairs], self._width, self.outputs)
            self.model.allowance.left = left
            for (key, _), answer in zip(pairs, answers, strict=True):
                self._journal.note(key, answer)
                self._journal.foretell(key, answer)
            # At a wall the task will hardly want the rest.
            if sum(answer is None for answer in answers) > len(answers) / 2:
                return

    def outputs(self, positions: Sequence[Array], width: float) -> list[Answer]:
        """With no pause and no note: this group's part of a batch."""
        with nullcontext() if width == self._width else self.softened(width):
            return [
                self._timed(self.state_at(each)).known[self.fidelity].output for each in positions
            ]

    def _is_slow(self) -> bool:
        return self._crew.agreed(self._seconds) > SLOW_SECONDS

    def _solved(self, state: State) -> State:
        if (key := self._key("forward", state.position)) in self._journal.ahead:
            return self.with_output(state, self._journal.recall(key))
        self._pause()
        state = self._timed(state)
        self._journal.note(key, state.known[self.fidelity].output)
        return state

    def _timed(self, state: State) -> State:
        started = perf_counter()
        state = super()._solved(state)
        self._seconds = perf_counter() - started
        return state

    def _adjoints(
        self, state: State, count: int, solve: Callable[..., Array], *arguments: Array
    ) -> Array | None:
        key = self._key("adjoint", state.position, *arguments)
        is_loop = count > 1 and arguments and not self.model.has_pullback_many
        ahead = self._journal.ahead
        if is_loop and key not in ahead and (ahead or self._is_slow()):
            return self._row_by_row(state, *arguments)
        return self._noted(key, partial(super()._adjoints, state, count, solve, *arguments))

    def _row_by_row(self, state: State, weights: Array) -> Array | None:
        """The same numbers as from one call, with a pause before each row."""
        solve = partial(super()._adjoints, state, 1, lambda xi, w: self.model.adjoint(xi, w, False))
        rows = []
        for row in weights:
            found = self._noted(self._key("row", state.position, row), partial(solve, row))
            if found is None:
                return None
            rows.append(found)
        return self.model.in_xi(state.xi, np.array(rows))

    def _noted(self, key: str, solve: Callable[[], Answer]) -> Answer:
        if key in self._journal.ahead:
            return self._journal.recall(key)
        self._pause()
        self._journal.note(key, answer := solve())
        return answer

    def _key(self, kind: str, *arrays: Array) -> str:
        return digest(f"{kind} {self._width}" if self._width else kind, *arrays)
