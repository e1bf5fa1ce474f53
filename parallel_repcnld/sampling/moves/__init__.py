"""The exact moves, one in each file."""

from parallel_repcnld.sampling.moves import langevin, ridge
from parallel_repcnld.sampling.records import Move

# Those that sampler.move can name. Each gets the invariance test, tuning, restart and MPI.
MOVES: dict[str, Move] = {
    "langevin": langevin.step,
    "ridge": ridge.step,
}
