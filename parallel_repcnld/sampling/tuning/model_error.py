"""Learns the coarse model's error from the states that both models have seen."""

from collections.abc import Mapping

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.model_error import ErrorModel, Slope, fit_error_model
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.tuning.reservoir import FEWEST_TO_LEARN_FROM, Reservoir

FORGOTTEN_SHARE = 0.5
STATES_REGRESSION_NEEDS_PER_PARAMETER = 2
MAX_ADJOINTS = 32


def watch(seen: Reservoir, state: State) -> None:
    outputs = [each.output for _, each in sorted(state.known.items(), reverse=True)]
    if len(outputs) == 2 and all(each is not None for each in outputs):
        seen.add(state.position, np.array(outputs))  # fine, then coarse


def learn(
    seen: Reservoir, potentials: Mapping[str, Potential], is_final: bool
) -> ErrorModel | None:
    if len(seen) < FEWEST_TO_LEARN_FROM:
        return None
    positions, outputs = map(np.array, seen.arrays)
    seen.keep(slice(int(FORGOTTEN_SHARE * len(seen)), None))
    fine, coarse = potentials["fine"], potentials["coarse"]
    slope = measure_slope(fine, coarse, positions, outputs[:, 0]) if is_final else None
    return fit_error_model(positions, outputs, fine.likelihood, slope)[0]


def measure_slope(
    fine: Potential, coarse: Potential, positions: Array, outputs: Array
) -> Slope | None:
    """By adjoints at the mean of `positions`, at a cost that does not grow with the parameters.

    None if those states are enough for regression, or if a solve fails.
    """
    count, size = positions.shape
    if not fine.has_gradient or count >= STATES_REGRESSION_NEEDS_PER_PARAMETER * size:
        return None
    # An error changes ψ only along the residuals, which keep to a few directions.
    noise_sd = fine.likelihood.noise_sd
    residuals = np.array([fine.likelihood.weights(output) for output in outputs]) * noise_sd
    _, singular, span = np.linalg.svd(residuals, full_matrices=False)
    span = span[singular > 1e-4 * singular[0]][:MAX_ADJOINTS]
    # A model that gives ψ itself takes no weights, so its one direction must be +1.
    span *= np.where(span @ residuals.mean(axis=0) < 0, -1.0, 1.0)[:, None]
    centre = positions.mean(axis=0)
    exact, rough = (each.output_gradients(centre, span / noise_sd) for each in (fine, coarse))
    if exact is None or rough is None:
        return None
    return Slope((span * noise_sd).T, exact - rough)
