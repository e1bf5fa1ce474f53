"""The draws' solves, as a stage of the farm."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from parallel_repcnld.afterwards.scenario import PREDICTION
from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference import quantities
from parallel_repcnld.inference.ledger import listed_as
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.parallel.farm.stage import Progress

Found = dict[str, Array] | str  # or why it failed
PARTIAL = "some predictions are not finite"
SAME = 1e-6  # of a variable's largest entry


class Solving:
    """A task is a row of `xi`. Only the rank that `keeps` them has the values."""

    name, fidelity = "predictions", "fine"

    def __init__(self, xi: Array, keeps: bool) -> None:
        self._xi, self._keeps = xi, keeps
        self.is_done = np.zeros(len(xi), bool)
        self.values: dict[str, Array] = {}  # NaN where a solve has failed, or is yet to come
        self.failures: Counter[str] = Counter()
        self.repeated: int | None = None  # of an earlier job, to show that the model is the same

    def tasks(self) -> list[int]:
        waiting = np.flatnonzero(~self.is_done).tolist()
        return waiting if self.repeated is None else [self.repeated]

    def perform(self, task: int, potential: Potential) -> Found:
        xi, potential.last_failure = self._xi[task], "quantities() failed"
        state = potential.with_value(State(xi, xi, 0.0, {}))
        if potential.known_at(state).output is None:
            return potential.last_failure
        return quantities.quantities_at(potential, state) or potential.last_failure

    def take(self, results: Mapping[int, Found], solves: int) -> None:
        for row, found in sorted(results.items()):
            self.is_done[row] = True
            if row == self.repeated:
                self._compare(row, found)
            elif isinstance(found, str):
                self.failures[listed_as(found, self.failures)] += 1
            elif self._keeps:
                self._keep(row, found)

    def progress(self) -> Progress:
        done = int(self.is_done.sum())
        return Progress(f"predicting at {len(self._xi):,} draws", done, len(self._xi) - done)

    def all_failures(self) -> Counter[str]:
        """With the draws that lack only some predictions, which other draws have."""
        if PREDICTION not in self.values:
            return self.failures
        is_known = np.isfinite(self.values[PREDICTION])
        counts = is_known.sum(axis=1)
        partial = int(np.sum((counts > 0) & (counts < is_known.any(axis=0).sum())))
        return self.failures + Counter({PARTIAL: partial})

    def _keep(self, row: int, found: dict[str, Array]) -> None:
        if not self.values:
            self.values = {k: np.full((len(self._xi), *v.shape), np.nan) for k, v in found.items()}
        quantities.check_shapes(found, {name: each.shape[1:] for name, each in self.values.items()})
        for name, each in found.items():
            self.values[name][row] = np.where(np.isfinite(each), each, np.nan)

    def _compare(self, row: int, found: Found) -> None:
        self.repeated = None
        if not self._keeps or isinstance(found, str):
            return
        before = {name: np.nan_to_num(each[row]) for name, each in self.values.items()}
        if quantities.shapes_of(found) != quantities.shapes_of(before) or any(
            abs(np.nan_to_num(found[name], posinf=0, neginf=0) - each).max()
            > SAME * abs(each).max()
            for name, each in before.items()
        ):
            raise InputError(
                "The model has changed since the output was written. Replace that with "
                "--overwrite, or choose another --output."
            )
