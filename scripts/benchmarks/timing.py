"""Interleaved timing: a shared machine's speed drifts, so rivals take turns within one run."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

WORLD = MPI.COMM_WORLD
Key = TypeVar("Key")


def quiet_barrier() -> None:
    """Idle ranks sleep: a spinning one would slow the rank that is being timed."""
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.002)


def first_ranks(count: int) -> Any:
    """The communicator of the first ranks, or None on the others."""
    comm = WORLD.Split(0 if WORLD.rank < count else MPI.UNDEFINED)
    return comm if WORLD.rank < count else None


def time_in_turns(
    tasks: Mapping[Key, tuple[Any, Callable[[], object] | None]], rounds: int
) -> dict[Key, list[float]]:
    """Each task is its communicator and its function, both None on ranks that have no part."""
    seconds: dict[Key, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, (comm, task) in tasks.items():
            quiet_barrier()
            if task is not None:
                comm.Barrier()
                started = time.perf_counter()
                task()
                comm.Barrier()
                seconds[name].append(time.perf_counter() - started)
    return {name: times[1:] for name, times in seconds.items()}  # the first round compiles


def median_ratio(first: list[float], second: list[float]) -> float:
    return statistics.median(a / b for a, b in zip(first, second, strict=True))


def value_and_gradient(model: Any, likelihood: Any = None) -> Callable[[], object]:
    """At a new point each time, the same on every rank."""
    random = np.random.default_rng(0)

    def task() -> object:
        xi = 0.5 * random.standard_normal(model.size)
        prediction = model.predict(xi)
        weights = np.cos(prediction * 1e3) if likelihood is None else likelihood.weights(prediction)
        return model.pullback(xi, weights)

    return task


def machine() -> str:
    cpus = Path("/proc/cpuinfo")
    lines = cpus.read_text().splitlines() if cpus.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores"
