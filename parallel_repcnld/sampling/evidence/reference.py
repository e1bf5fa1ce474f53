"""Fits the bridge's reference: several candidates, blended as draws that none has seen favour."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.linearisation import svd
from parallel_repcnld.sampling.evidence.densities import Blend, Density, Shaped
from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.modes import Atlas
from parallel_repcnld.sampling.tuning.mixture import Mixture, improved

FITTED_SHARE = 0.75  # of the draws; the rest judge the candidates
LIGHTEST = 0.02
# Kept for all the known modes, so that one which the chains have neglected shows.
WATCHFUL_SHARE = 0.04
FEWEST_TO_REFINE = 60
# With more, draws only refine the directions that the data are known to inform.
MOST_PARAMETERS_REFINED = 100
MOST_PARAMETERS_MIXED, MOST_DRAWS_MIXED, MOST_ROUNDS = 30, 3000, 10
SMALL_GAIN = 0.005  # in the mean log density


def fit_reference(draws: Array, atlases: Sequence[Atlas]) -> Density:
    """`atlases` are the run's own guesses, such as Laplace fits. The last is the likeliest."""
    fitted, held_out = np.split(draws, [int(FITTED_SHARE * len(draws))])
    candidates = [Blend.fitted(list(map(Shaped, each.metrics)), fitted) for each in atlases]
    candidates.append(refined := _each_refined(candidates[-1], fitted))
    best = Blend.fitted([*candidates, *_mixtures(refined, fitted, held_out)], held_out, LIGHTEST)
    known = Blend(list(map(Shaped, atlases[-1].metrics)), atlases[-1].appeal)
    return Blend([best, known], np.array([1 - WATCHFUL_SHARE, WATCHFUL_SHARE]))


def _each_refined(guess: Blend[Shaped], draws: Array) -> Blend[Shaped]:
    labels = guess.log_terms(draws).argmax(axis=0)
    parts = [_refined(part, draws[labels == j]) for j, part in enumerate(guess.parts)]
    return Blend.fitted(parts, draws)


def _refined(guess: Shaped, draws: Array) -> Shaped:
    """Some draws give the axes and others the spreads along them, so chance widens none."""
    if len(draws) < FEWEST_TO_REFINE:
        return guess
    size = draws.shape[1]
    span = np.eye(size) if size <= MOST_PARAMETERS_REFINED else guess.metric.directions
    if not len(span):
        return guess
    along = guess.standardised(draws) @ span.T
    mean = along.mean(axis=0)
    first, second = np.array_split(along - mean, 2)
    axes = svd(first)[2]
    spreads = np.sqrt(np.mean((second @ axes.T) ** 2, axis=0)).clip(1e-9)
    return Shaped(guess.metric.then(Metric(mean @ span, axes @ span, spreads)))


def _mixtures(guess: Blend[Shaped], draws: Array, held_out: Array) -> Iterator[Density]:
    """Student mixtures of ever more components, for as long as the held-out draws like them."""
    if draws.shape[1] > MOST_PARAMETERS_MIXED:
        return
    draws, best = draws[:: math.ceil(len(draws) / MOST_DRAWS_MIXED)], -math.inf
    with suppress(np.linalg.LinAlgError):  # a component has collapsed
        mixture = Mixture.of([part.metric for part in guess.parts], guess.weights)
        for _ in range(MOST_ROUNDS):
            yield (mixture := improved(mixture, draws, np.ones(len(draws))))
            if (score := mixture.log_density(held_out).mean()) < best + SMALL_GAIN:
                return
            best = score
