"""The swap rate and the ESS per step as KL modes and cells are added.

mpirun -n 2 python scripts/benchmarks/refinement.py
"""

import argparse

import numpy as np
from scoring import arviz, each_parameter
from timing import WORLD

from parallel_repcnld import sample

CASES = ((15, 30), (500, 30), (15, 120), (500, 120))
LEADING_MODES = 15


def row(modes: int, cells: int, steps: int, seeds: int) -> str:
    # A fixed ladder: a tuned one would hold the swap rate by giving up temperature.
    settings = {"model.modes": modes, "model.cells": cells, "sampler.temperatures": [1, 3]}
    runs = [
        sample("permeability", steps=steps, seed=seed, settings=settings, progress=False)
        for seed in range(1, seeds + 1)
    ]
    draws = np.concatenate([run.posterior.xi.values[..., :LEADING_MODES] for run in runs])
    ess = each_parameter(arviz.ess, draws) / (steps * seeds)
    swap_rate = np.mean([float(run.swaps.accepted.mean()) for run in runs])
    return f"| {modes} | {cells}² | {swap_rate:.3f} | {ess.min():.2f} | {np.median(ess):.2f} |"


def say(line: str) -> None:
    if WORLD.rank == 0:
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    say("| modes | cells | swap rate | smallest ESS per step | median |\n" + "| --- " * 5 + "|")
    for case in CASES:
        say(row(*case, options.steps, options.seeds))
