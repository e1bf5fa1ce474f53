"""What moves take and return. A move is (stream, state, target, tuning) → (state, info)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.accuracy import Accuracy
from parallel_repcnld.sampling.metric import Metric


class Target(NamedTuple):
    """exp(−V), with V = ½ p |z|² + ψ/τ. Here p is 1/τ if the prior is tempered too, else 1."""

    potential: Potential
    temperature: float
    tempers_prior: bool
    log_share: Callable[[Array], float] | None = None  # a mode's; in the value but not the gradient
    accuracy: Accuracy = Accuracy()  # of the model, as far as it has been measured

    @property
    def prior_weight(self) -> float:
        return 1 / self.temperature if self.tempers_prior else 1.0

    def value(self, state: State) -> float:
        misfit = state.known[self.potential.fidelity].potential
        value = self.prior_weight * state.prior_energy + misfit / self.temperature
        return value if self.log_share is None else value - self.log_share(state.position)

    def gradient(self, state: State) -> Array | None:
        gradient = state.known[self.potential.fidelity].gradient
        if gradient is None:
            return None
        return self.prior_weight * state.position + gradient / self.temperature

    def tempered_energy(self, state: State) -> float:
        """The part of the energy that the temperature divides, which is what swaps compare."""
        misfit = state.known[self.potential.fidelity].potential
        return misfit + state.prior_energy if self.tempers_prior else misfit


class Tuning(NamedTuple):
    step_size: float
    metric: Metric
    persistence: float = 0.0


class Info(NamedTuple):
    accepted: bool
    stood_still: bool = False  # though accepted, as a subchain may end where it began
    divergence: str | None = None  # why a move that cannot reject has to stop
    work: float = 2.0  # in solves of the target's model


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
