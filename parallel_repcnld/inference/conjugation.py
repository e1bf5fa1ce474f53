"""Catches the usual slip with complex readings: a pullback by Jᵀ, where Jᴴ is needed."""

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.potential import Potential

SPREAD, STEP = 0.1, 1e-3  # in prior standard deviations
CLEARLY_NEARER = 0.02


def check_conjugation(potential: Potential, start: Array) -> None:
    """Weights on the imaginary parts alone show it, as the slip turns their gradient round."""
    random, sd = np.random.default_rng(0), potential.likelihood.noise_sd
    position = start + SPREAD * random.standard_normal(len(start))
    weights = random.standard_normal(len(sd)) / sd
    weights[::2] = 0.0
    gradient = potential.output_gradients(position, weights)
    if gradient is None or not (claimed := np.linalg.norm(gradient)):
        return
    above, below = (
        potential.with_value(potential.state_at(position + step * gradient / claimed))
        .known[potential.fidelity]
        .output
        for step in (STEP, -STEP)
    )
    if above is None or below is None:
        return
    if abs(weights.dot(above - below) / (2 * STEP) + claimed) < CLEARLY_NEARER * claimed:
        raise InputError(
            f"pullback() of the {potential.fidelity} model lacks a complex conjugate. With complex "
            "readings, return (J.conj().T @ weights).real."
        )
