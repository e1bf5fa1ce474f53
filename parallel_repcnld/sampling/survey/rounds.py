"""Which descents are made, and when they are enough.

The descents of a round are independent, and see only the modes that were known when it began. Any
ranks may therefore make them in any order, and a checkpoint may come between any two.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.modes import Mode, laplace_weights
from parallel_repcnld.sampling.survey.descent import Ending
from parallel_repcnld.sampling.survey.landscape import Landscape
from parallel_repcnld.sampling.survey.levels import make_descent

FEWEST_DESCENTS = 24
DESCENTS_PER_MODE = 16
MOST_DESCENTS = 1024
CHECKS_ON_FINE = 6  # a coarse model may lack a mode altogether
MOST_MODES = 64
DROPPED_BELOW = 15.0  # in log weight, under the best
NOTABLE_WEIGHT = 1e-3
SOLVES_PER_WARMUP_STEP = 40
STARTS_TRIED = 30


class SurveySettings(NamedTuple):
    surveys: bool
    seed: int
    spreads_starts: bool  # unless the user has given a start
    uses_coarse: bool
    coarse_cost: float
    warmup: int
    pooled_chains: int

    @property
    def budget(self) -> float:
        return SOLVES_PER_WARMUP_STEP * self.warmup * self.pooled_chains


class Task(NamedTuple):
    fidelity: str
    number: int  # of the descent on that model; −1, −2, … polish the coarse model's modes


class Closing(NamedTuple):
    modes: int
    descents: int
    unfinished: int  # failed, or ran out of work
    is_open: bool  # it was still finding new modes, or had no room for them


@dataclass
class Search:
    """The modes of one model, heaviest first, with the descent that found each."""

    modes: list[Mode] = field(default_factory=list)
    found_at: list[int] = field(default_factory=list)
    descents: int = 0
    unfinished: int = 0

    def add(self, mode: Mode, number: int, margin: float = DROPPED_BELOW) -> None:
        for index, known in enumerate(self.modes):
            if is_same(known, mode):
                self.modes[index] = min(known, mode, key=lambda each: each.energy)
                return
        ranked = sorted(zip([*self.modes, mode], [*self.found_at, number], strict=True), key=_rank)
        lightest = ranked[0][0].log_weight - margin
        kept = [each for each in ranked[:MOST_MODES] if each[0].log_weight > lightest]
        self.modes, self.found_at = [each[0] for each in kept], [each[1] for each in kept]

    def notable(self) -> list[int]:
        """The descents that found the modes that count."""
        weights = laplace_weights(self.modes)
        return [
            at for at, weight in zip(self.found_at, weights, strict=True) if weight > NOTABLE_WEIGHT
        ]

    def wanted(self) -> int:
        """So many descents that the second half of them found nothing that counts."""
        notable = self.notable()
        return max(
            FEWEST_DESCENTS, DESCENTS_PER_MODE * len(notable), 2 * max(notable, default=0) + 2
        )

    def is_short_of(self, wanted: int) -> bool:
        return self.descents < 0.75 * wanted


@dataclass
class Survey:
    coarse: Search = field(default_factory=Search)
    fine: Search = field(default_factory=Search)
    is_polished: bool = False
    work: float = 0.0  # in fine solves
    endings: list[Ending | None] = field(default_factory=list)  # of this round so far
    closing: Closing | None = None

    def tasks(self, settings: SurveySettings) -> list[Task]:
        """This round's, or none once the survey is over."""
        if settings.uses_coarse and not self.is_polished:
            polishing = [Task("fine", -1 - index) for index in range(len(self.coarse.modes))]
            if tasks := self._descents(settings, "coarse", self.coarse.wanted()) or polishing:
                return tasks
        return self._descents(settings, "fine", self._wanted_on_fine())

    def end_round(self, settings: SurveySettings) -> None:
        for task, ending in zip(self.tasks(settings), self.endings, strict=True):
            assert ending is not None
            search, is_coarse = getattr(self, task.fidelity), task.fidelity == "coarse"
            self.work += ending.work * (settings.coarse_cost if is_coarse else 1.0)
            self.is_polished |= not is_coarse
            search.descents += task.number >= 0
            search.unfinished += task.number >= 0 and not ending.is_finished
            if ending.mode is not None and counts_as_mode(ending, search.modes, task.number < 0):
                # The coarse model's weights are rough, so the fine one gets to judge more modes.
                search.add(ending.mode, task.number, DROPPED_BELOW * (10 if is_coarse else 1))
        self.endings = []

    def close(self) -> tuple[list[Mode], Closing]:
        """Hands the modes over, so that checkpoints do not hold them twice."""
        coarse, fine = self.coarse, self.fine
        counts = coarse.descents + fine.descents, coarse.unfinished + fine.unfinished
        self.closing = Closing(len(fine.modes), *counts, self._is_open())
        self.coarse, self.fine = Search(), Search()
        return fine.modes, self.closing

    def _is_open(self) -> bool:
        modes = self.fine.modes
        is_full = len(modes) == MOST_MODES and laplace_weights(modes)[-1] > 0.1 * NOTABLE_WEIGHT
        return bool(is_full or self.fine.is_short_of(self._wanted_on_fine()))

    def _wanted_on_fine(self) -> int:
        """A few checks, unless one finds a mode or the coarse search did not come to an end."""
        fine, coarse = self.fine, self.coarse
        trusts_coarse = fine.modes and not coarse.is_short_of(coarse.wanted())
        return CHECKS_ON_FINE if trusts_coarse and max(fine.notable()) < 0 else fine.wanted()

    def _descents(self, settings: SurveySettings, fidelity: str, wanted: int) -> list[Task]:
        search = getattr(self, fidelity)
        done = search.descents
        if self.work > settings.budget:
            wanted = min(wanted, FEWEST_DESCENTS)
        # One descent alone first, as its fit saves the others their Jacobians.
        size = 1 if not done and not search.modes else 7 if done == 1 else 16
        return [
            Task(fidelity, each) for each in range(done, min(done + size, wanted, MOST_DESCENTS))
        ]


def perform(
    task: Task,
    survey: Survey,
    settings: SurveySettings,
    potentials: Mapping[str, Potential],
    start: Array,
    pause: Callable[[], None] = lambda: None,
) -> Ending:
    key = int(task.fidelity == "fine"), int(task.number < 0), abs(task.number)
    stream = streams.stream(settings.seed, streams.SURVEY, *key)
    land = Landscape(potentials[task.fidelity], stream)
    descent = make_descent(
        land, getattr(survey, task.fidelity).modes, descent_budget(settings, land), pause
    )
    if task.number < 0:
        rough = survey.coarse.modes[-1 - task.number].fit
        return descent.run(land.at(rough.mean), rough)
    for attempt in range(STARTS_TRIED):
        # The first begins near a start that the user gave. Failures close in on the start.
        is_near = task.number == 0 and not settings.spreads_starts
        share = 0.1 if is_near else 0.8 ** max(0, attempt - 5)
        draw = land.potential.prior.start(stream.standard_normal(len(start)), task.number % 2 == 1)
        state = land.at(start + share * (draw - start))
        if math.isfinite(land.energy(state)):
            return descent.run_from_draw(state, task.number)
    return Ending(None, False, land.work)


def descent_budget(settings: SurveySettings, land: Landscape) -> float:
    cost = 1.0 if land.potential.fidelity == "fine" else min(settings.coarse_cost, 1.0)
    share = settings.budget / FEWEST_DESCENTS / cost
    return max(min(share, 2000.0), 300.0, 6 * land.curvature_cost)


def counts_as_mode(ending: Ending, known: Sequence[Mode], is_polished: bool = False) -> bool:
    """A descent that ran out of work may be anywhere on its way, so it must beat all others."""
    assert ending.mode is not None
    is_lowest = all(ending.mode.energy < each.energy - 1 for each in known)
    return ending.is_finished or is_polished or is_lowest


def is_same(first: Mode, second: Mode) -> bool:
    return first.holds(second.fit.mean) and second.holds(first.fit.mean)


def _rank(entry: tuple[Mode, int]) -> tuple[float, int]:
    """Twins weigh the same, and a solver's rounding must not decide their order."""
    return -round(entry[0].log_weight, 1), entry[1]
