"""The ESS per fine solve, and a rank's peak memory, as a field's parameters grow on one mesh.

python scripts/benchmarks/field_size.py

Steady Darcy flow crosses the unit square from left to right, and 20 sensors read the pressure.
Each size runs the default sampler on one rank, in a process of its own. Nothing is timed.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from parallel_repcnld import sample
from parallel_repcnld.storage.result import Result
from parallel_repcnld.storage.schema import SOLVE_KINDS

SENSORS = [[x, y] for x in np.arange(1, 6) / 6 for y in np.arange(1, 5) / 5]
NOISE_SD, TRUE_MODES, COARSE_CELLS = 0.02, 100_000, 16
QUANTITIES = ("discharge", "mean_pressure", "mean_log_k")


def darcy(comm: Any, fidelity: str, modes: int, cells: int) -> Any:
    from parallel_repcnld.pde import MeshField, Sensors, SteadyModel  # isort: skip
    import firedrake as fd

    cells = cells if fidelity == "fine" else COARSE_CELLS
    mesh = fd.UnitSquareMesh(cells, cells, comm=comm)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    log_k = MeshField(mesh, modes, lengths=0.2, smoothness=1.0, name="log_k")
    flux = -fd.exp(log_k.function) * fd.grad(u)
    sides = [fd.DirichletBC(space, 1, 1), fd.DirichletBC(space, 0, 2)]
    integrals = flux[0] * fd.dx, u * fd.dx, log_k.function * fd.dx
    quantities = dict(zip(QUANTITIES, integrals, strict=True))
    form = -fd.inner(flux, fd.grad(v)) * fd.dx
    return SteadyModel(form, u, log_k, Sensors(SENSORS), bcs=sides, quantities=quantities)


def measure(modes: int, options: argparse.Namespace, path: Path) -> dict[str, Any]:
    from mpi4py import MPI

    with warnings.catch_warnings(action="ignore"):
        import arviz

    stream = np.random.default_rng(0)
    truth = darcy(MPI.COMM_SELF, "fine", TRUE_MODES, options.cells)
    data = truth.predict(stream.standard_normal(TRUE_MODES))
    data += NOISE_SD * stream.standard_normal(len(data))
    del truth
    found = sample(
        darcy,
        data=data,
        noise_sd=NOISE_SD,
        steps=options.steps,
        warmup=options.warmup,
        seed=options.seed,
        chains=1,
        output=path,
        settings={"model.modes": modes, "model.cells": options.cells},
        progress=options.progress,
    )
    solves = dict(zip(SOLVE_KINDS, Result(path).totals["solves"].sum(axis=(0, 1)), strict=True))
    return {
        "fine": int(solves["fine_forward"] + solves["fine_adjoint"]),
        "coarse": int(solves["coarse_forward"] + solves["coarse_adjoint"]),
        "ess": [
            float(arviz.ess(found.posterior[name].values.reshape(1, -1))) for name in QUANTITIES
        ],
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
        "file": path.stat().st_size,
    }


def compare(options: argparse.Namespace) -> None:
    columns = ["modes", "fine solves", "coarse solves", *QUANTITIES, "peak memory", "file"]
    print("Bulk ESS per fine solve, forward and adjoint, survey and warm-up included\n")
    print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    rates = []
    for modes in options.modes:
        command = [sys.executable, __file__, *sys.argv[1:], "--only", str(modes)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        row = json.loads(output.splitlines()[-1])
        rates.append(np.array(row["ess"]) / row["fine"])
        cells = [f"{count:,}" for count in (modes, row["fine"], row["coarse"])]
        cells += [f"{rate:.3f}" for rate in rates[-1]]
        cells += [f"{row[name] / 1e6:.0f} MB" for name in ("peak", "file")]
        print(f"| {' | '.join(cells)} |", flush=True)
    print("\nLast over first:", ", ".join(f"{ratio:.2f}" for ratio in rates[-1] / rates[0]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", type=int, nargs="+", default=[1000, 100_000])
    parser.add_argument("--cells", type=int, default=64, help="along a side of the fine mesh")
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--warmup", type=int, default=150)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--progress", action="store_true")
    parser.add_argument("--only", type=int, help="run this size here, and print JSON")
    options = parser.parse_args()
    if options.only is None:
        compare(options)
    else:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(measure(options.only, options, Path(folder) / "run.h5")))
