"""Noise levels that are learnt. They are the last entries of ξ."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.priors.variables import Description, Variable, marginal_of


class NoiseLevels:
    """Reading i has the level `index[i]`, or none if that is −1. Every level has a reading."""

    def __init__(
        self,
        index: NDArray[np.intp],
        priors: Sequence[Description],
        labels: list[str] | None = None,
        units: str | None = None,
    ) -> None:
        self.index, self.priors, self.labels, self.units = index, list(priors), labels, units
        self.size = len(priors)
        self.counts = np.bincount(index[index >= 0])
        laws = map(marginal_of, priors)
        # A vague prior's own median can underflow, so its start stands in.
        self.medians: Array = np.concatenate([law.colour(law.start(np.zeros(1))) for law in laws])
        self._order = np.argsort(index, kind="stable")[np.sum(index < 0) :]
        self._starts = np.cumsum(self.counts) - self.counts

    def of(self, xi: Array | None) -> Array:
        """Without a ξ, the priors' medians."""
        return self.medians if xi is None else xi[..., -self.size :]

    def by_reading(self, xi: Array | None) -> Array:
        return np.where(self.index < 0, 1.0, self.of(xi)[..., self.index])

    def totals(self, by_reading: Array) -> Array:
        """The sum over each level's readings."""
        return np.asarray(np.add.reduceat(by_reading[..., self._order], self._starts, axis=-1))

    def variable(self, start: int) -> Variable:
        first, is_scalar = self.priors[0], self.labels is None
        prior = first if all(each == first for each in self.priors) else {"each": self.priors}
        return Variable(
            "noise_sd", "noise", self.units, start, self.size, is_scalar, self.labels, prior
        )
