"""What moves take and return. A move is (stream, state, target, tuning) → (state, info)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State


class Target(NamedTuple):
    """exp(−V), with V = ½ p |z|² + ψ/τ. Here p is 1/τ if the prior is tempered too, else 1."""

    potential: Potential
    temperature: float
    tempers_prior: bool

    @property
    def prior_weight(self) -> float:
        return 1 / self.temperature if self.tempers_prior else 1.0

    def value(self, state: State) -> float:
        misfit = state.known[self.potential.fidelity].potential
        return self.prior_weight * state.prior_energy + misfit / self.temperature

    def gradient(self, state: State) -> Array | None:
        gradient = state.known[self.potential.fidelity].gradient
        if gradient is None:
            return None
        return self.prior_weight * state.position + gradient / self.temperature

    def tempered_energy(self, state: State) -> float:
        """The part of the energy that the temperature divides, which is what swaps compare."""
        misfit = state.known[self.potential.fidelity].potential
        return misfit + state.prior_energy if self.tempers_prior else misfit


class Metric(NamedTuple):
    """N(mean, S²/p), with S = I + Qᵀ diag(scales − 1) Q and orthonormal rows in Q."""

    mean: Array
    directions: Array
    scales: Array

    @classmethod
    def identity(cls, size: int) -> "Metric":
        return cls(np.zeros(size), np.zeros((0, size)), np.zeros(0))

    def root(self, vector: Array) -> Array:
        if not len(self.scales):
            return vector
        return vector + ((self.scales - 1) * self.directions.dot(vector)).dot(self.directions)

    def inverse_root(self, vector: Array) -> Array:
        return vector + ((1 / self.scales - 1) * self.directions.dot(vector)).dot(self.directions)


class Tuning(NamedTuple):
    step_size: float
    metric: Metric
    persistence: float = 0.0


class Info(NamedTuple):
    accepted: bool
    stood_still: bool = False  # though accepted, as a subchain may end where it began
    divergence: str | None = None  # why a move that cannot reject has to stop


Move = Callable[[np.random.Generator, State, Target, Tuning], tuple[State, Info]]


class Offer(NamedTuple):
    """What a replica brings to a swap. The energy stands in for its target, on another rank."""

    energy: float
    state: State
    divergence: str | None = None


Offers = tuple[Offer, Offer]  # the colder, then the hotter


class SwapTuning(NamedTuple):
    cold_temperature: float
    hot_temperature: float
    log_correction: float = 0.0


Swap = Callable[[np.random.Generator, Offers, SwapTuning], tuple[Offers, Info]]
