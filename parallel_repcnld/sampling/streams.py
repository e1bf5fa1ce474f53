"""Random streams belong to a chain and a purpose, never to a rank."""

import numpy as np

_SWAPS, _START, _PILOT, _REPLICA = range(4)


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def replica_stream(seed: int, chain: int, level: int) -> np.random.Generator:
    return _stream(seed, _REPLICA, chain, level)


def swap_stream(seed: int, chain: int) -> np.random.Generator:
    return _stream(seed, _SWAPS, chain)


def start_stream(seed: int, chain: int) -> np.random.Generator:
    return _stream(seed, _START, chain)


def pilot_stream(seed: int) -> np.random.Generator:
    return _stream(seed, _PILOT)
