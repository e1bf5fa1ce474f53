"""The cost of a value and gradient, beside the floor and beside firedrake.adjoint.

mpirun -n 2 python scripts/benchmarks/gradient.py
"""

import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from taped_darcy import TapedDarcy
from timing import WORLD, first_ranks, machine, median_ratio, time_in_turns, value_and_gradient

from parallel_repcnld.config.load import load_config
from parallel_repcnld.parallel.stopping.failure import Alarm
from parallel_repcnld.problems.catalogue import make_problem

ROUNDS = 20
BENCHMARK_CONFIG = Path(__file__).parents[2] / "examples/aristoff_bangerth/config.toml"


def floor(matrix: Any) -> Callable[[], None]:
    """One numeric Cholesky factorisation by PETSc, and 100 solves."""
    from petsc4py import PETSc

    matrix, cholesky = matrix.copy(), PETSc.PC().create(matrix.comm)
    cholesky.setOperators(matrix)
    cholesky.setType("cholesky")
    cholesky.setFactorOrdering("nd")
    load, solution = matrix.createVecs()
    load.set(1.0)

    def task() -> None:
        matrix.scale(1.0001)  # or PETSc keeps its factors
        cholesky.setUp()
        for _ in range(100):
            cholesky.apply(load, solution)

    return task


def main() -> None:
    problem = make_problem(load_config("permeability"), WORLD)
    tasks: dict[str, Any] = dict.fromkeys(
        ("floor", "ours", "firedrake.adjoint", "coarse", "Aristoff–Bangerth"), (None, None)
    )
    if WORLD.rank == 0:
        alone, taped = MPI.COMM_SELF, TapedDarcy(problem, "fine")
        fine, coarse = problem.build(alone, "fine"), problem.build(alone, "coarse")
        other = make_problem(load_config(BENCHMARK_CONFIG, {"data.values": [0.0] * 169}), alone)
        functions = (
            floor(fine.stepper.matrix),
            value_and_gradient(fine, problem.likelihood),
            lambda: taped.value_and_gradient(np.random.default_rng().normal(0, 0.5, fine.size)),
            value_and_gradient(coarse, problem.likelihood),
            value_and_gradient(other.build(alone, "fine"), other.likelihood),
        )
        tasks = {name: (alone, function) for name, function in zip(tasks, functions, strict=True)}
    if WORLD.size > 1:
        pair = first_ranks(2)
        tasks["ours on two ranks"] = (
            pair,
            pair and value_and_gradient(problem.build(pair, "fine"), problem.likelihood),
        )
    seconds = time_in_turns(tasks, ROUNDS)
    if WORLD.rank > 0:
        return
    print(f"{machine()}; medians of {ROUNDS} rounds")
    for name, times in seconds.items():
        print(f"{name:20}{1e3 * statistics.median(times):9.2f} ms")
    for slower, faster, target in (
        ("ours", "floor", "at most 2"),
        ("firedrake.adjoint", "ours", "at least 30"),
        ("ours on two ranks", "ours", "at most 2"),
    ):
        if slower in seconds:
            ratio = median_ratio(seconds[slower], seconds[faster])
            print(f"{slower} / {faster} = {ratio:.2f} ({target})")


if __name__ == "__main__":
    with Alarm(WORLD):
        main()
