"""Chooses among the moves, by the distance that each covers for its counted work.

A rival gets a trial only if at its very best it would be several times faster, so an easy problem
pays nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.records import Strategy

LAGS = (1, 2, 4, 8, 16)
WORTH_A_TRIAL = 3.0
POOR_DELAYED_ACCEPTANCE = 0.5
# A subchain that the fine model accepts may still be stuck, on a coarse model that is rough.
LEAST_WORK_IF_ACCEPTED = 20.0
# At best, a ridge step takes these forward solves, and so many of them give an independent draw.
RIDGE_FORWARDS, RIDGE_STEPS = 6, 3
# In a funnel, plain steps need this much for an independent draw.
LEAST_PLAIN_WORK = 10.0
# A short trial does not show that they never reach its ends.
CENTRED_FAVOUR = 3.0
JUDGED_ALONE = 32
# A meter on further chains would only make messages and checkpoints grow with the job.
MOST_METERS = 16


@dataclass
class Meter:
    """Follows the path that the cold replica's own moves make, without its swaps and jumps."""

    paths: list[Array] = field(default_factory=list)  # for each lag, since its last multiple
    squares: list[Array] = field(default_factory=list)
    counts: list[int] = field(default_factory=lambda: [0] * len(LAGS))
    steps: int = 0
    work: float = 0.0
    moved: int = 0

    @classmethod
    def joined(cls, parts: Sequence["Meter"]) -> "Meter":
        """Only for its `progress`."""
        used = [
            (each.squares, each.counts, each.steps, each.work, each.moved)
            for each in parts
            if each.steps
        ]
        if not used:
            return cls()
        squares, counts, *totals = (np.sum(each, axis=0) for each in zip(*used, strict=True))
        return cls([], list(squares), counts.tolist(), *(each.item() for each in totals))

    def add(self, change: Array, work: float) -> None:
        self.steps += 1
        self.work += work
        self.moved += bool(change.any())
        self.paths = [path + change for path in self.paths or [0 * change] * len(LAGS)]
        self.squares = self.squares or [0 * change] * len(LAGS)
        for index, lag in enumerate(LAGS):
            if self.steps % lag == 0:
                self.squares[index] = self.squares[index] + self.paths[index] ** 2
                self.paths[index] = 0 * change
                self.counts[index] += 1

    def progress(self, variances: Array) -> float:
        """The slowest parameter's squared distance for a fine solve, in units of its variance.

        It is taken at the best lag, as steps with momentum add up.
        """
        rates = (
            _slowest(squares / variances, variances) / (count * lag) * self.steps / self.work
            for squares, count, lag in zip(self.squares, self.counts, LAGS, strict=False)
            if count >= 4
        )
        return max(rates, default=0.0)


def _slowest(distances: Array, variances: Array) -> float:
    """The least of thousands would measure only chance, so the less informed are pooled."""
    if len(distances) <= 2 * JUDGED_ALONE:
        return float(distances.min())
    alone, rest = np.split(distances[np.argsort(variances)], [JUDGED_ALONE])
    return float(min(alone.min(), *(each.mean() for each in np.array_split(rest, JUDGED_ALONE))))


class Rivals(NamedTuple):
    may_drop_subchain: bool
    may_try_ridge: bool
    may_centre: bool = False


class Score(NamedTuple):
    strategy: Strategy
    progress: float


@dataclass
class Chooser:
    meter: Meter = field(default_factory=Meter)
    scores: list[Score] = field(default_factory=list)
    first_acceptance: float = 1.0

    def next_trial(
        self,
        strategy: Strategy,
        allowed: Rivals,
        variances: Array,
        jacobian_cost: float,
        stays_centred: bool = False,
    ) -> Strategy | None:
        """Scores the strategy in use. `variances` are those of the heaviest mode's fit."""
        if not self.scores:
            self.first_acceptance = self.meter.moved / max(self.meter.steps, 1)
        favour = CENTRED_FAVOUR if strategy.move == "centred" else 1.0
        self.scores.append(Score(strategy, favour * self.meter.progress(variances)))
        rivals = {}
        if allowed.may_drop_subchain:
            is_poor = self.first_acceptance < POOR_DELAYED_ACCEPTANCE
            undelayed = self.scores[0].strategy._replace(delayed_acceptance=False)
            rivals[undelayed] = 1.0 if is_poor else LEAST_WORK_IF_ACCEPTED
        if self.scores[0].strategy.move == "centred" and not stays_centred:
            rivals[self.best().strategy._replace(move="langevin")] = LEAST_PLAIN_WORK
        if allowed.may_try_ridge:
            rivals[Strategy("ridge", False)] = RIDGE_STEPS * (RIDGE_FORWARDS + jacobian_cost)
        for rival, least_work in rivals.items():
            # Independent draws are twice the variance apart.
            is_new = all(rival != each.strategy for each in self.scores)
            if is_new and 2 / least_work > WORTH_A_TRIAL * self.best().progress:
                return rival
        return None

    def best(self) -> Score:
        return max(self.scores, key=lambda each: each.progress)
