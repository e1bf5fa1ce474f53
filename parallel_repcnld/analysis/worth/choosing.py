"""The few candidates that are worth most together, at a cost in proportion to their number.

Cheap scores make a shortlist at each turn, and the regression judges it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.analysis.worth.regression import Regression, Share
from parallel_repcnld.arrays import Array

Chosen = tuple[int, ...]
MOST_SETS = 130  # of which each is tried
SHORTLIST, BEAM, MOST_PAIRED = 6, 12, 1000


class Chooser:
    def __init__(
        self, regression: Regression, readings: Array, members: Sequence[NDArray[np.intp]]
    ) -> None:
        """`members` are each candidate's columns of `readings`, scaled for `Regression`."""
        self._regression, self._readings, self._members = regression, readings, members
        self._owners = np.empty(readings.shape[1], int)
        for number, own in enumerate(members):
            self._owners[own] = number
        self._variances = np.mean(readings**2, axis=0) + 1
        self._covariances = regression.target.T @ readings / len(readings)
        self._judged: Callable[[Chosen], Share] = cache(
            lambda chosen: regression.share(self._columns(chosen))
        )

    def share(self, chosen: Iterable[int]) -> Share:
        return self._judged(tuple(sorted(chosen)))

    def best(self, count: int) -> Chosen:
        """In the order in which they add most."""
        every = range(len(self._members))
        if math.comb(len(every), count) <= MOST_SETS:
            found = self._best_of(combinations(every, count))
        else:
            found = ()
            for _ in range(count):
                found = self._best_of(self._with_one_more(found))
            found = self._best_of([found, *self._linear_beam(count)[:3]])
            for each in found if count > 1 else ():
                rest = tuple(other for other in found if other != each)
                found = self._best_of([found, *self._with_one_more(rest[: count - 1])])
        ordered: Chosen = ()
        for _ in found:
            ordered = self._best_of((*ordered, each) for each in found if each not in ordered)
        return ordered

    def _best_of(self, sets: Iterable[Chosen]) -> Chosen:
        return max(sets, key=lambda each: self.share(each).value)

    def _columns(self, chosen: Chosen) -> Array:
        return self._readings[:, [column for each in chosen for column in self._members[each]]]

    def _with_one_more(self, chosen: Chosen) -> list[Chosen]:
        alone = np.array([self.share([each]).value for each in range(len(self._members))])
        scores = [alone, self._linear_shares(chosen), *self._bent_scores(chosen)]
        tops = ([e for e in np.argsort(-each).tolist() if e not in chosen] for each in scores)
        return [
            (*chosen, each) for each in dict.fromkeys(e for top in tops for e in top[:SHORTLIST])
        ]

    def _linear_shares(self, chosen: Chosen) -> Array:
        """For a linear model, with each candidate's best reading added to these."""
        own, count = self._columns(chosen), len(self._readings)
        whitened = (
            own @ np.linalg.inv(np.linalg.cholesky(own.T @ own / count + np.eye(own.shape[1]))).T
        )
        across, known = (whitened.T @ e / count for e in (self._readings, self._regression.target))
        left = np.sum((self._covariances - known.T @ across) ** 2, axis=0)
        gains = left / np.maximum(self._variances - np.sum(across**2, axis=0), 1.0)
        return np.sum(known**2) + self._by_candidate(gains)

    def _bent_scores(self, chosen: Chosen) -> list[Array]:
        """How well a reading's square, or its product with a chosen one, follows what is left."""
        if not chosen:
            return []
        leading = np.column_stack([self._columns((each,))[:, 0] for each in chosen])
        leading = leading / np.sqrt(np.mean(leading**2, axis=0) + 1)
        known = np.column_stack([np.ones(len(leading)), leading, leading**2])
        target = self._regression.target[:, 0]
        left = target - known @ np.linalg.lstsq(known, target, rcond=None)[0]
        squares = (left @ self._readings**2 / self._variances) ** 2
        products = np.max(((left * leading.T) @ self._readings) ** 2, axis=0) / self._variances
        return [self._by_candidate(squares), self._by_candidate(products)]

    def _by_candidate(self, scores: Array) -> Array:
        found = np.zeros(len(self._members))
        np.maximum.at(found, self._owners, scores)
        return found

    def _linear_beam(self, count: int) -> list[Chosen]:
        """It also starts from pairs, as two may tell much by their difference and little alone."""
        sets: list[Chosen] = [()]
        for size in range(1, count + 1):
            found = self._best_pairs() if size == 2 else {}
            for chosen in sets:
                shares = self._linear_shares(chosen)
                others = [each for each in np.argsort(-shares).tolist() if each not in chosen]
                found |= {tuple(sorted((*chosen, e))): float(shares[e]) for e in others[:BEAM]}
            sets = sorted(found, key=lambda each: -found[each])[:BEAM]
        return sets

    def _best_pairs(self) -> dict[Chosen, float]:
        alone = np.sum(self._covariances**2, axis=0) / self._variances
        some = np.argsort(-alone)[:MOST_PAIRED]
        sd = np.sqrt(self._variances[some])
        scaled, own = self._readings[:, some] / sd, self._covariances[:, some] / sd
        between = scaled.T @ scaled / len(scaled)
        shares = np.add.outer(alone[some], alone[some]) - 2 * between * (own.T @ own)
        shares = np.triu(shares / np.maximum(1 - between**2, 1e-9), 1)
        top = np.argpartition(-shares.ravel(), min(BEAM, shares.size - 1))[:BEAM]
        pairs = self._owners[some[np.array(np.unravel_index(top, shares.shape)).T]].tolist()
        return {
            tuple(sorted(pair)): float(share)
            for pair, share in zip(pairs, shares.flat[top], strict=True)
            if pair[0] != pair[1]
        }
