"""What a replica at one temperature samples: exp(−V), in whitened coordinates z."""

from typing import NamedTuple

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential, State


class Target(NamedTuple):
    """V = ½ p |z|² + ψ/τ, where p is 1/τ if the prior is tempered too, and otherwise 1."""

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
