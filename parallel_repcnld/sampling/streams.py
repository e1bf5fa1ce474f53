"""Random streams belong to a purpose and a chain, never to a rank."""

import numpy as np

SWAPS, START, PILOT, REPLICA, SURVEY, SETTLING, QUANTITIES, REPLICATES, EVIDENCE = range(9)
ENSEMBLE, PRIOR_PREDICTIONS = 9, 10


def stream(seed: int, *key: int) -> np.random.Generator:
    """`key` is a purpose, and then its chain and level if it has them."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
