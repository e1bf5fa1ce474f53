"""The share of a forecast's variance that some noisy readings would remove: Var E[q | y] / Var q.

E[q | y] is found by regression over the draws, each with simulated noise (Strong, Oakley, Brennan
and Breeze 2015). It is linear, unless a flexible fit is clearly better on draws that it has not
seen. Those are whole stretches, as neighbouring draws are correlated.
"""

import math
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from parallel_repcnld.analysis.statistics.predictions import mean_error
from parallel_repcnld.arrays import Array

FOLDS = 10
ROWS_WANTED = 4000  # draws times their replicates of the noise
PENALTIES = np.array([1e12, 1e-2, 1e-3, 1e-4, 1e-5])  # on the flexible part; the first removes it
MOST_COMPONENTS, MOST_FLEXIBLE = 100, 5
LOST_IN_NOISE, FAINT = 1e-6, 0.02  # a component's variance, over the noise's
SCORES = np.linspace(-3, 3, 25)
# Bumps along a component's normal scores: their count, and their height.
WIDE, NARROW, JOINT = (7, 1.0), (22, 0.3), 40


class Share(NamedTuple):
    value: float
    error: float


class Regression:
    def __init__(self, forecast: Array) -> None:
        """It is (draw, entry). The share is of the entries' summed variance."""
        centred = forecast - forecast.mean(axis=0)
        self.target = centred / math.sqrt(np.mean(np.sum(centred**2, axis=1)))
        self._pairs = int(np.clip(ROWS_WANTED // (2 * len(forecast)), 1, 4))
        self._ends = np.linspace(0, len(forecast), FOLDS + 1).astype(int)
        self._noises: dict[int, Array] = {}

    def share(self, readings: Array) -> Share:
        """They are (draw, reading), centred and in units of their noise."""
        signal = _components(readings, min(MOST_COMPONENTS, len(readings) // 10))
        if not signal.shape[1]:
            return Share(0.0, 0.0)
        variances = np.mean(signal**2, axis=0)
        noisy = (signal[:, None] + self._noise(len(variances))) / np.sqrt(variances + 1)
        noisy = noisy.reshape(-1, len(variances))
        flexible = _flexible(noisy[:, : min(np.sum(variances > FAINT), MOST_FLEXIBLE)])
        features = np.hstack([np.ones((len(noisy), 1)), noisy, *flexible])
        unseen, seen = self._losses(features, 1 + len(variances))
        best = int(unseen.mean(axis=0).argmin())
        gain = unseen[:, 0] - unseen[:, best]
        best *= bool(best and gain.mean() > mean_error(gain))
        # One is too high by as much as the other is too low.
        loss, gap = (unseen + seen)[:, best] / 2, (unseen - seen)[:, best].mean() / 2
        error = mean_error(loss - loss.mean() * np.sum(self.target**2, axis=1))
        # Added, as a small share that chance has made smaller still would seem too sure.
        return Share(max(1 - float(loss.mean()), 0.0), error + abs(float(gap)))

    def _noise(self, size: int) -> Array:
        """The same for every candidate, so that it cancels in a ranking."""
        if size not in self._noises:
            half = np.random.default_rng(size).normal(size=(len(self.target), self._pairs, size))
            half /= np.sqrt(np.mean(half**2, axis=(0, 1)))
            self._noises[size] = np.concatenate([half, -half], axis=1)
        return self._noises[size]

    def _losses(self, features: Array, linear: int) -> tuple[Array, Array]:
        """Each draw's squared error under each penalty: when it is left out, and when it is not."""
        copies, size = 2 * self._pairs, features.shape[1]
        target = self.target.repeat(copies, axis=0)
        folds = [slice(*each) for each in pairwise(copies * self._ends)]
        grams = np.array([features[each].T @ features[each] for each in folds])
        sums = np.array([features[each].T @ target[each] for each in folds])
        # The last fit leaves nothing out.
        grams, sums = (e.sum(axis=0) - np.concatenate([e, 0 * e[:1]]) for e in (grams, sums))
        penalties = PENALTIES[: 1 if size == linear else None, None] * (np.arange(size) >= linear)
        ridges = len(features) * (penalties + 1e-10)[..., None] * np.eye(size)
        fits = np.linalg.solve(grams[:, None] + ridges, sums[:, None])
        fits = fits.transpose(0, 2, 1, 3).reshape(FOLDS + 1, size, -1)
        unseen = np.vstack([features[each] @ fit for each, fit in zip(folds, fits, strict=False)])
        found = []
        for guesses in unseen, features @ fits[-1]:
            guesses = guesses.reshape(len(self.target), copies, len(penalties), -1)
            guesses = guesses.clip(self.target.min(axis=0), self.target.max(axis=0))
            found.append(np.sum((guesses - self.target[:, None, None]) ** 2, axis=(1, 3)) / copies)
        return found[0], found[1]


def _components(readings: Array, most: int) -> Array:
    """The leading principal ones, whose noise is as white as the readings'."""
    if readings.shape[1] > 1:
        left, sizes, _ = np.linalg.svd(readings, full_matrices=False)
        readings = (left * sizes)[:, :most]
    return readings[:, np.mean(readings**2, axis=0) > LOST_IN_NOISE]


def _flexible(noisy: Array) -> list[Array]:
    """Products of the components, bumps along each, and bumps among them all."""
    count = noisy.shape[1]
    if not count:
        return []
    ranks = (ndtr(SCORES) * (len(noisy) - 1)).astype(int)
    scores = np.column_stack([np.interp(each, np.sort(each)[ranks], SCORES) for each in noisy.T])
    pairs = combinations_with_replacement(noisy.T, 2)
    found = [np.column_stack([first * second for first, second in pairs])]
    for each in scores.T:
        for bumps, height in (WIDE, NARROW) if count <= 2 else (WIDE,):
            centres, gap = np.linspace(-2.5, 2.5, bumps, retstep=True)
            found.append(height * _bumps(each[:, None], centres[:, None], float(gap)))
    if count > 1:
        found.append(_bumps(scores, scores[:: max(len(scores) // JOINT, 1)], 0.6 * count**0.5))
    return found


def _bumps(points: Array, centres: Array, width: float) -> Array:
    exponents = points @ (centres.T / width**2)
    exponents -= 0.5 * np.sum(centres**2, axis=1) / width**2
    exponents -= 0.5 * np.sum(points**2, axis=1, keepdims=True) / width**2
    return np.asarray(np.exp(exponents, out=exponents))
