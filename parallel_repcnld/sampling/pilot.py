"""Measures the coarse model's error before sampling, at states near the posterior."""

from typing import NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.sampling import pcnld
from parallel_repcnld.sampling.plan import FIRST_STEP_SIZE
from parallel_repcnld.sampling.preconditioner import Preconditioner
from parallel_repcnld.sampling.target import Target
from parallel_repcnld.sampling.tuning import StepSizeTuner

APPROACH_STEPS = 40
STEPS_BETWEEN_STATES = 5


class Pilot(NamedTuple):
    positions: Array
    outputs: Array  # G and G̃ at each position


def run_pilot(
    random: np.random.Generator, fine: Potential, coarse: Potential, start: Array, states: int
) -> Pilot:
    """A short coarse chain supplies the states: prior draws may lie where no chain ever goes."""
    target = Target(coarse, 1.0, tempers_prior=False)
    shape, tuner = Preconditioner.identity(len(start)), StepSizeTuner(FIRST_STEP_SIZE, 0.5)
    state = coarse.with_gradient(coarse.state_at(start))
    positions, outputs = [], []
    for steps in [APPROACH_STEPS] + [STEPS_BETWEEN_STATES] * (states - 1):
        for _ in range(steps):
            kernel = pcnld.Kernel(target, shape, tuner.step_size)
            state, accepted = pcnld.adjusted_step(random, state, kernel)
            tuner.update(accepted)
        state = fine.with_value(state)
        exact, rough = state.known["fine"].output, state.known["coarse"].output
        if exact is not None and rough is not None:
            positions.append(state.position)
            outputs.append((exact, rough))
    if len(positions) < 2:
        raise InputError(
            f"The models fail near the starting state: {coarse.last_failure or fine.last_failure}. "
            "Check them with the evaluate command, or set sampler.start."
        )
    return Pilot(np.array(positions), np.array(outputs))
