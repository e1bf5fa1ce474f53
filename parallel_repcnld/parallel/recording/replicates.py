"""For each stored prediction, a replicate of the readings and the readings' log densities."""

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.sampling import streams
from parallel_repcnld.storage import schema

BLOCK_ROWS = 64
BLOCK_VALUES = 65_536


def predictive_records(
    likelihood: ReadingsLikelihood, seed: int, chain: int, first: int, outputs: Array, xi: Array
) -> dict[str, Array]:
    """`first` numbers the first row in its chain. `xi` need hold only the noise levels, at its end.

    A stream for each row would cost as much as a cheap step. So rows go in fixed blocks, each
    with its own stream and always worked whole, wherever a checkpoint cuts it.
    """
    length = min(max(BLOCK_VALUES // outputs.shape[1], 1), BLOCK_ROWS)
    replicates, densities = np.empty_like(outputs), np.empty_like(outputs)
    for start in range(-(first % length), len(outputs), length):
        rows = np.arange(start, start + length)
        padded = rows.clip(0, len(outputs) - 1)
        is_held, block = rows == padded, (outputs[padded], xi[padded])
        stream = streams.stream(seed, streams.REPLICATES, chain, (first + start) // length)
        replicates[rows[is_held]] = likelihood.replicate(*block, stream)[is_held]
        densities[rows[is_held]] = likelihood.log_densities(*block)[is_held]
    return {
        schema.PREDICTIONS: outputs,
        schema.REPLICATES: replicates,
        schema.LOG_LIKELIHOOD: densities,
    }
