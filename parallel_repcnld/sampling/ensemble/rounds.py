"""Which members an ensemble solves, round by round, and which round is its answer.

The smoother comes first. With an adjoint, randomised MAP estimates follow, after the MAP estimate
itself if a field's scales are learnt. With no gradient, each
further round solves draws of an emulator of all the solves so far. A later round becomes the answer
if it fits the data no worse. The members of a round are independent, so any ranks may solve them.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.emulator import Emulated
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.ensemble import smoother
from parallel_repcnld.sampling.ensemble.fits import hierarchical_map, randomised_map
from parallel_repcnld.sampling.ensemble.noise import Noise
from parallel_repcnld.sampling.ensemble.sizes import (
    FEWEST_FITS,
    FEWEST_MEMBERS,
    MOST_ARCHIVED,
    MOST_FITS,
    ROUNDS,
    Costs,
    Sizes,
    evenly,
)
from parallel_repcnld.sampling.findings import Emulation
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.moves import on_emulator
from parallel_repcnld.sampling.tuning.emulator import fit_emulator

SMOOTHER, EMULATOR, MODE, FITS = "smoother", "emulator", "mode", "fits"
FEWEST_SOLVED, MOST_UPDATES = 3, 9
NO_WORSE, GOOD_FIT = 1.05, 2.0  # a ratio of mean squared residuals; their root, in noise sd
# The sd of the emulator's error in the energy: good enough, and the most that is of any use.
SMALL_ERROR, LARGEST_ERROR = 2.0, 6.0
GROWTH, LEARNING = 0.5, 1.2  # of the archive in a round; the power by which that cuts the error
STRAGGLERS = 6


def _nothing() -> Array:
    return np.zeros((0, 0))


class Members(NamedTuple):
    """A row for each. The outputs of one that has failed are NaN."""

    positions: Array
    outputs: Array
    quantities: Array

    def only(self, rows: NDArray[np.bool_] | slice) -> "Members":
        return Members(*(each[rows] for each in self))


class Answer(NamedTuple):
    members: Members
    method: str
    round: int
    failed: int
    square: float  # the mean of the squared residuals, in noise sd
    is_whole: bool  # the smoother had made all its updates


@dataclass
class Ensemble:
    """Empty in a run that makes none, and again once the chains have taken over."""

    sizes: Sizes | None = None
    method: str = ""  # of the round in hand
    round: int = 0
    members: Members | None = None  # of that round; as they start, until they are done
    is_done: list[bool] = field(default_factory=list)
    answer: Answer | None = None
    work: float = 0.0  # as asked for, with a solve for each member of the round in hand
    solves: int = 0  # as really made; only to report
    updates_left: int = ROUNDS - 1
    taken_in: Array = field(default_factory=_nothing)  # of each reading's precision
    precisions: Array = field(default_factory=_nothing)
    origins: Array = field(default_factory=_nothing)  # the smoother's members, as they began
    starts: Array = field(default_factory=_nothing)  # for the survey's descents
    metric: Metric | None = None
    archive: Members | None = None
    recent: int = 0  # of its rows
    emulation: Emulation | None = None
    error: float = math.inf  # of the emulator, at solves that it had not seen
    has_fits: bool = False
    prior_ranges: Array = field(default_factory=_nothing)  # (quantile, quantity)

    @property
    def waiting(self) -> list[int]:
        return [index for index, each in enumerate(self.is_done) if not each]

    @property
    def fits_well(self) -> bool:
        return bool(self.answer and self.answer.is_whole and self.answer.square < GOOD_FIT**2)

    @property
    def useful_emulation(self) -> Emulation | None:
        return self.emulation if self.error < LARGEST_ERROR else None

    @property
    def trusted_metric(self) -> Metric | None:
        """Fewer members than parameters would make it narrow in the wrong directions."""
        if emulation := self.useful_emulation:
            return emulation.metric
        spans = self.sizes and self.metric and self.sizes.members > len(self.metric.mean)
        return self.metric if spans and self.fits_well else None

    def begin(self, planned: Sizes, seed: int, fine: Potential, quantities: int) -> None:
        self.sizes, self.taken_in = planned, np.zeros(len(fine.likelihood.noise_sd))
        self.precisions = 1 + self.taken_in
        self.origins = smoother.first_members(self._stream(seed), planned.members, fine.prior)
        self._set(SMOOTHER, self.origins, quantities)

    def position_of(
        self, index: int, seed: int, fine: Potential, costs: Costs
    ) -> tuple[Array, float, Metric | None]:
        """Where that member of this round is to be solved, the work to find that, and any fit."""
        assert self.members
        start = self.members.positions[index]
        if self.method == MODE:
            found, work = hierarchical_map(self._stream(seed, 0), start, fine, costs.mode)
            return found.mean if found else start, work, found
        if self.method == FITS:
            assert self.metric
            stream = self._stream(seed, index // 2)
            return *randomised_map(stream, (-1) ** index, self.metric, fine, costs.fit), None
        if self.method == EMULATOR:
            assert self.emulation
            stream, potential = self._stream(seed, index), Emulated(fine, self.emulation.emulator)
            given = self.emulation, potential, on_emulator.LONGEST_PATH, stream, start
            start = on_emulator.run(*given)[0]
        return start, 0.0, None

    def take(self, index: int, member: Members, work: float, fit: Metric | None = None) -> None:
        assert self.members
        if fit:
            self.metric, self.starts[0] = fit, fit.mean
        self.work += math.ceil(work)
        for rows, row in zip(self.members, member, strict=True):
            rows[index] = row
        self.is_done[index] = True

    def go_on(self, seed: int, fine: Potential, costs: Costs, total: int) -> None:
        """Learns from the round in hand, and sets the next, if `total` solves allow one."""
        if members := self.members:
            self.members, self.is_done = None, []
            if self.method != MODE:
                self._learn(members, seed, fine, costs)
        if self.members or not (answer := self.answer):
            return
        left, positions = total - self.work, answer.members.positions
        if self.archive is not None:
            archived = len(self.archive.positions)
            count = int(min(left, MOST_ARCHIVED - archived))
            count = int(GROWTH * archived) if count > 1.5 * GROWTH * archived else count
            foreseen = self.error * (archived / (1 + GROWTH) / MOST_ARCHIVED) ** LEARNING
            is_hopeless = math.inf > foreseen > LARGEST_ERROR
            is_good = self.error < SMALL_ERROR and left > costs.least_for_chains
            if count < self.recent / 2 or is_hopeless or is_good:
                return
            if not self.emulation:
                self._train(seed, fine)
            starts = self._recent_positions
            starts = starts[np.arange(evenly(count, costs.chains)) % len(starts)]
            self._set(EMULATOR, starts, answer.members.quantities.shape[1])
        elif costs.has_gradient and costs.is_smooth and not self.has_fits:
            if costs.learns_scales and self.method != MODE:
                if self.metric and left >= costs.least_for_fits:
                    self._set(MODE, self.metric.mean[None], answer.members.quantities.shape[1])
                return
            most = min(max(MOST_FITS, costs.chains), costs.most_members, left // costs.fit)
            if (count := evenly(int(most), costs.chains) // 2 * 2) >= FEWEST_FITS:
                starts, self.has_fits = np.zeros((count, positions.shape[1])), True
                self._set(FITS, starts, answer.members.quantities.shape[1])

    def close(self) -> None:
        """The result file has the answer by now."""
        vars(self).update(vars(Ensemble(work=self.work, solves=self.solves)))

    def _set(self, method: str, positions: Array, quantities: int) -> None:
        count, self.method = len(positions), method
        blanks = (np.full((count, size), np.nan) for size in (len(self.taken_in), quantities))
        self.members, self.is_done = Members(positions.copy(), *blanks), [False] * count
        self.round, self.work = self.round + 1, self.work + count

    def _stream(self, seed: int, *member: int) -> Generator:
        return streams.stream(seed, streams.ENSEMBLE, self.round, *member)

    def _learn(self, members: Members, seed: int, fine: Potential, costs: Costs) -> None:
        likelihood, stream = fine.likelihood, self._stream(seed)
        assert isinstance(likelihood, ReadingsLikelihood)
        is_solved = np.isfinite(members.outputs.sum(axis=1))
        solved, count = members.only(is_solved), len(is_solved)
        if len(solved.positions) < FEWEST_SOLVED:
            return self._retreat(members)
        if self.round == 1 and solved.quantities.size:
            self.prior_ranges = np.quantile(solved.quantities, [0.05, 0.5, 0.95], axis=0)
        if self.method == EMULATOR:
            self.error = self._error_at(solved, fine)
        noise, residuals = Noise(likelihood), likelihood.standardised(solved.outputs)
        solved = solved._replace(positions=noise.with_levels(stream, solved.positions, residuals))
        squares = np.mean(self.precisions * residuals**2, axis=1)
        is_no_worse = self.answer and squares.mean() < NO_WORSE * self.answer.square
        if self.method == SMOOTHER or is_no_worse:
            found = self.round, count - len(squares), float(squares.mean()), not self.updates_left
            self.answer = Answer(solved, self.method, *found)
        if costs.may_emulate:
            both = zip(self.archive, solved, strict=True) if self.archive else zip(solved)
            self.archive = Members(*map(np.vstack, both)).only(slice(-MOST_ARCHIVED, None))
            self.recent = len(squares)
        if self.method == EMULATOR:
            self._train(seed, fine)
        elif self.method == SMOOTHER:
            origins, residuals = self.origins[is_solved], smoother.tamed(residuals)
            if self.updates_left:
                return self._update(stream, solved, residuals, origins, noise)
            self.metric = smoother.metric_of(solved.positions, residuals * self.precisions**0.5)
            # Where the smoother has done worst, another mode is likeliest.
            self.starts = np.vstack([self.metric.mean, origins[np.argsort(-squares)[:STRAGGLERS]]])
            self.origins = _nothing()

    def _update(
        self, stream: Generator, solved: Members, residuals: Array, origins: Array, noise: Noise
    ) -> None:
        assert self.sizes

        def missing(precisions: Array) -> Array:
            return np.maximum(precisions - self.taken_in, 0.0)

        self.precisions = noise.precisions(
            lambda each: smoother.updated(residuals, residuals, missing(each)), self.precisions
        )
        wanted, left = missing(self.precisions), self.sizes.smoother - self.work
        if not self.taken_in.any():  # precise readings need more updates, if with fewer members
            most = min(MOST_UPDATES, int(left / max(self.sizes.members / 2, FEWEST_MEMBERS)))
            needed = min(smoother.updates_needed(residuals, wanted), most)
            self.updates_left = max(needed, self.updates_left)
        count = min(self.sizes.members, int(left / self.updates_left))
        part = smoother.next_part(residuals, wanted, self.updates_left, origins.shape[1])
        moved = smoother.updated(solved.positions, residuals, part)
        self.taken_in, self.updates_left = self.taken_in + part, self.updates_left - 1
        positions = smoother.replenished(stream, moved, count)
        self.origins = np.vstack([origins, positions[len(origins) :]])[:count]
        self._set(SMOOTHER, positions, solved.quantities.shape[1])

    def _retreat(self, members: Members) -> None:
        """Nearly all have failed. The smoother tries again, nearer to what it could solve."""
        if self.method != SMOOTHER:
            self.archive = None
        elif self.updates_left:
            centre = self.answer.members.positions.mean(axis=0) if self.answer else 0.0
            self.updates_left -= 1
            self._set(SMOOTHER, (members.positions + centre) / 2, members.quantities.shape[1])

    @property
    def _recent_positions(self) -> Array:
        assert self.archive
        return self.archive.positions[-self.recent :]

    def _train(self, seed: int, fine: Potential) -> None:
        likelihood = fine.likelihood
        assert self.archive and isinstance(likelihood, ReadingsLikelihood)
        inputs = self.archive.positions[:, : fine.prior.model_size]
        noise = likelihood.values, likelihood.noise_sd * self.precisions**-0.5
        last = self.emulation.emulator if self.emulation else None
        emulator = fit_emulator(inputs, self.archive.outputs, self.recent, *noise, last)
        stream = self._stream(seed, 0, 0)
        self.emulation = on_emulator.tuned(stream, emulator, fine, self._recent_positions)

    def _error_at(self, solved: Members, fine: Potential) -> float:
        assert self.emulation
        emulated, errors = Emulated(fine, self.emulation.emulator), []
        for position, output in zip(solved.positions, solved.outputs, strict=True):
            state = emulated.with_value(fine.with_output(fine.state_at(position), output))
            errors.append(fine.known_at(state).potential - emulated.known_at(state).potential)
        return float(np.nan_to_num(np.std(errors), nan=math.inf))
