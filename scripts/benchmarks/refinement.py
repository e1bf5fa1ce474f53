"""The swap rate and the ESS per step as KL modes and cells are added.

mpirun -n 2 python scripts/benchmarks/refinement.py
"""

import argparse

import numpy as np
from scoring import arviz, each_parameter
from timing import WORLD

from parallel_repcnld import sample

CASES = ((15, 30), (500, 30), (15, 120))

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=800)
options = parser.parse_args()
rows = [
    "| modes | cells | hot temperature | swap rate | smallest ESS per step | median |",
    "| --- " * 6 + "|",
]
for modes, cells in CASES:
    # A fixed ladder: a tuned one would hold the swap rate by giving up temperature.
    settings = {"model.modes": modes, "model.cells": cells, "sampler.temperatures": [1, 3]}
    run = sample("permeability", steps=options.steps, settings=settings, progress=False)
    ess = each_parameter(arviz.ess, run.posterior.xi.values[..., :15]) / options.steps
    rows.append(
        f"| {modes} | {cells}² | {run.totals.temperature.values[0, 1]:g} "
        f"| {float(run.swaps.accepted.mean()):.2f} | {ess.min():.2f} | {np.median(ess):.2f} |"
    )
if WORLD.rank == 0:
    print("\n".join(rows))
