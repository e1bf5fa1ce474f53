"""Fits a mixture to the posterior, from forward solves alone, where the modes' own fits are poor.

Each round draws from the mixture so far. Every solve is then weighed against all the mixtures that
were used (Cornuet and others 2012), and EM fits the next. The first round tests the modes' fits.
The rest come down from the prior in temperature, as a mixture spreads along a ridge only slowly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from parallel_repcnld.arrays import Array
from parallel_repcnld.sampling.copies import folded
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.modes import Atlas, Mode, laplace_weights
from parallel_repcnld.sampling.survey.landscape import Landscape
from parallel_repcnld.sampling.tuning.mixture import (
    Mixture,
    effective_count,
    improved,
    with_lookout,
)

# By whether the model has a gradient, whose own steps are harder to beat.
MOST_PARAMETERS = {True: 6, False: 16}
USEFUL_ACCEPTANCE = {True: 0.4, False: 0.05}
TASKS = 16
COOLING, MOST_COOLINGS = 2.5, 16
ROUNDS_COMPARED, MOST_ROUNDS = 3, 24
ENOUGH_POINTS_A_DIMENSION = 300  # effective ones
NEARLY_GAUSSIAN = 0.5  # the sd of the fits' error in the energy
STRESS = 0.5
MENDED_EVERY = 5  # rounds
WITNESS_ENERGY = 2.5
NEGLECT = 4.0  # the log of the posterior's density over the mixture's
STILL_GROWING = 0.05
SEEDS = 12
WIDEST_SEEDS = (np.inf, 0.1)  # a fit may be far too wide, as along a ridge that bends


@dataclass
class Fitting:
    mixtures: list[Mixture] = field(default_factory=list)  # of each round, and of the next
    draws: list[Array] = field(default_factory=list)  # each round's z, with −U as a last column
    # Of every draw, summed over the rounds.
    log_proposals: Array = field(default_factory=lambda: np.zeros(0))
    acceptances: list[float] = field(default_factory=list)  # that each round's mixture would get
    log_masses: list[float] = field(default_factory=list)  # of all that was found by each round
    witnesses: list[Mode] = field(default_factory=list)  # good points that it is not fitted to
    wants_witnesses: bool = False
    coolness: float = 0.0  # 1/τ, of the posterior that the mixture is fitted to
    is_whole: bool = False  # a mixture that is still creeping along a ridge is not

    def witness(self, found: Sequence[Mode], best: Mode) -> None:
        """The mixture's own draws cannot show what it misses altogether."""
        ceiling = best.energy + WITNESS_ENERGY + len(best.fit.mean) / 2
        self.witnesses += [each.among(best.copies) for each in found if each.energy < ceiling]
        self.wants_witnesses = len(self.draws) == 0

    def begin(self, modes: Sequence[Mode]) -> None:
        heavy = modes[:SEEDS]
        fits = [
            mode.fit._replace(scales=np.minimum(mode.fit.scales, widest))
            for widest in WIDEST_SEEDS
            for mode in heavy
        ]
        shares = np.outer([0.8, 0.2], np.sqrt(laplace_weights(heavy))).ravel()
        self.mixtures = [Mixture.of(fits, shares)]

    @property
    def is_over(self) -> bool:
        return len(self.mixtures) == len(self.draws)

    def end_round(self, batches: Sequence[Array], modes: Sequence[Mode], useful: float) -> None:
        latest, fresh = self.mixtures[-1], np.vstack(batches)
        olds = np.vstack([*self.draws, fresh[:0]])[:, :-1]
        logs = np.array([each.log_density(fresh[:, :-1]) for each in self.mixtures])
        known, at_olds = self.log_proposals, latest.log_density(olds)
        self.log_proposals = np.r_[np.logaddexp(known, at_olds), np.logaddexp.reduce(logs)]
        self.draws.append(fresh)
        self.acceptances.append(_acceptance(fresh[:, -1] - logs[-1]))
        points, log_weights = self.weighed()
        if not np.isfinite(log_weights).any():
            return
        weights, size = np.exp(log_weights - log_weights.max()), points.shape[1]
        if len(self.draws) == 1:
            if not _is_gaussian(fresh, weights, modes):
                self.mixtures.append(Mixture.of([Metric.identity(size)], np.ones(1)))
            return
        if self.coolness == 1 and self._is_done(log_weights, useful):
            return
        misfits = -np.vstack(self.draws)[:, -1] - 0.5 * np.sum(points**2, axis=1)
        own = self._cooled(latest, misfits)
        log_weights = log_weights + (1 - self.coolness) * np.nan_to_num(misfits, posinf=0.0)
        # More weight where the mixture falls short, as a chain would stick there.
        shortfall = log_weights + self.log_proposals - np.r_[at_olds, logs[-1]]
        weights = _flattened(log_weights + STRESS * shortfall, 5 * (size + 1))
        fitted, is_due = improved(own, points, weights), len(self.log_masses) % MENDED_EVERY == 2
        if is_due and self._neglected(fitted, NEGLECT):
            # Once it has learnt from these, they can no longer test it.
            fits = [each.fit for each in self._neglected(fitted, NEGLECT / 2)]
            fitted = fitted.beside(Mixture.of(fits, np.ones(len(fits))), 0.3)
            self.witnesses, self.wants_witnesses = [], True
        self.mixtures.append(with_lookout(fitted))

    def _neglected(self, mixture: Mixture, limit: float) -> list[Mode]:
        return [
            each
            for each in self.witnesses
            if -each.energy - self.log_mass - mixture.log_density(each.fit.mean[None])[0] > limit
        ]

    def _cooled(self, latest: Mixture, misfits: Array) -> Mixture:
        """Lowers the temperature, and gives the mixture to go on from."""
        before = self.coolness
        if before:
            self.coolness = min(COOLING * before, 1.0)
        else:
            of_prior = np.sort(misfits[-len(self.draws[-1]) :])
            rise = of_prior[len(of_prior) // 4] - misfits.min()
            self.coolness = 1 / float(np.clip(rise, 1, COOLING**MOST_COOLINGS))
        own = latest.first(-1) if before else latest
        # A narrow mode holds nothing while it is hot, so the modes' own fits join at the end.
        return own.beside(self.mixtures[0], 0.2) if before < self.coolness == 1 else own

    def _is_done(self, log_weights: Array, useful: float) -> bool:
        weights = np.exp(log_weights - log_weights.max())
        self.log_masses.append(float(log_weights.max() + np.log(weights.sum())))
        earlier, rounds = self.log_masses[-2 * ROUNDS_COMPARED :][0], len(self.log_masses)
        self.is_whole = rounds > ROUNDS_COMPARED and self.log_masses[-1] < earlier + STILL_GROWING
        self.is_whole &= not self._neglected(self.mixtures[-1], NEGLECT)
        fed = effective_count(weights) / self.draws[0].shape[1]
        return rounds == MOST_ROUNDS or self._has_levelled(fed, useful)

    def _has_levelled(self, points_a_dimension: float, useful: float) -> bool:
        rates = self.acceptances[-len(self.log_masses) :]
        if len(rates) < 2 * ROUNDS_COMPARED or rates[-1] < 0.7 * max(rates):  # after a new find
            return False
        earlier, later = np.reshape(rates[-2 * ROUNDS_COMPARED :], (2, -1)).mean(axis=1)
        is_fed = self.is_whole and points_a_dimension > ENOUGH_POINTS_A_DIMENSION
        return bool((is_fed or later < useful / 2) and later <= 1.1 * earlier)

    def weighed(self) -> tuple[Array, Array]:
        """Every draw, and its log weight."""
        draws = np.vstack(self.draws)
        return draws[:, :-1], draws[:, -1] - self.log_proposals

    @property
    def log_mass(self) -> float:
        return self.log_masses[-1] - math.log(len(self.draws[-1]))

    def log_ratios(self) -> Array:
        """Of the posterior to the last mixture, at draws that it was not fitted to."""
        last = self.draws[-1]
        return last[:, -1] - self.mixtures[len(self.draws) - 1].log_density(last[:, :-1])


def suits(size: int, has_gradient: bool, budget: float) -> bool:
    """A user who asks for a short warm-up cannot spare the solves."""
    return size <= MOST_PARAMETERS[has_gradient] and MOST_ROUNDS * TASKS * _batch(size) <= budget


def _batch(size: int) -> int:
    return 2 + 4 * size


def solve_draws(mixture: Mixture, modes: Sequence[Mode], land: Landscape) -> Array:
    """One task's rows for `Fitting.draws`. Other copies than the listed one count as empty."""
    points = mixture.draw(land.stream, _batch(mixture.means.shape[1]))
    logs = [
        -land.energy(land.at(each))
        if np.array_equal(folded(each, modes[0].copies), each)
        else -np.inf
        for each in points
    ]
    return np.column_stack([points, logs])


def _is_gaussian(draws: Array, weights: Array, modes: Sequence[Mode]) -> bool:
    """Then steps in the modes' own metrics are nearly independent already."""
    held, atlas = weights > 0, Atlas.of(modes)
    floors = np.array([each.energy for each in modes])
    errors = [np.min(floors + atlas.squared_distances(z[:-1]) / 2) + z[-1] for z in draws[held]]
    is_even = effective_count(weights) > 0.1 * len(weights)
    return is_even and bool(np.cov(errors, aweights=weights[held]) < NEARLY_GAUSSIAN**2)


def _acceptance(log_ratios: Array) -> float:
    """The mean of min(w, w') over pairs of draws, over the mean of w."""
    if not np.isfinite(log_ratios).any():
        return 0.0
    weights = np.sort(np.exp(log_ratios - log_ratios.max()))
    above = np.arange(len(weights))[::-1]
    return round(float(2 * weights.dot(above) / (len(weights) - 1) / weights.sum()), 3)


def _flattened(log_weights: Array, fewest: float) -> Array:
    """The weights, to a power below 1 if they would otherwise rest on too few draws."""
    is_held = np.isfinite(log_weights)
    logs = np.where(is_held, log_weights - log_weights.max(), 0.0)

    def spare(power: float) -> float:
        return effective_count(is_held * np.exp(power * logs)) - min(fewest, is_held.sum() / 2)

    power = 1.0 if spare(1.0) >= 0 else brentq(spare, 0.0, 1.0)
    return np.asarray(is_held * np.exp(power * logs))
