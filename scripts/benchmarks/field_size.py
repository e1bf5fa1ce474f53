"""The ESS per fine solve, and a rank's peak memory, as a field's parameters grow on one mesh.

python scripts/benchmarks/field_size.py

Steady Darcy flow crosses the unit square from left to right, and 20 sensors read the pressure.
Each size runs the default sampler on one rank, in a process of its own. Nothing is timed.

python scripts/benchmarks/field_size.py --points 10000 100000

The time of a step, and the peak memory, of a field with a learnt sd and length at that many random
points of the square. The sensors read its means round them.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from parallel_repcnld import sample
from parallel_repcnld.storage.result import Result
from parallel_repcnld.storage.schema import SOLVE_KINDS

SENSORS = [[x, y] for x in np.arange(1, 6) / 6 for y in np.arange(1, 5) / 5]
NOISE_SD, TRUE_MODES, COARSE_CELLS = 0.02, 100_000, 16
QUANTITIES = ("discharge", "mean_pressure", "mean_log_k")
LEARNT = {
    "sd": {"prior": "lognormal", "median": 1, "log_sd": 1},
    "length": {"prior": "lognormal", "median": 0.2, "log_sd": 0.7},
}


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


class Blur:
    def __init__(self, points: Any) -> None:
        self._matrix = np.exp(-cdist(SENSORS, points, "sqeuclidean") / 0.1**2)
        self._matrix /= self._matrix.sum(axis=1, keepdims=True)

    def predict(self, values: Any) -> Any:
        return self._matrix @ values

    def pullback(self, values: Any, weights: Any) -> Any:
        return weights @ self._matrix


def measure_points(count: int, options: argparse.Namespace, path: Path) -> dict[str, Any]:
    """Steps are timed in a continuation, and so with their checkpoints but with no warm-up."""
    stream = np.random.default_rng(0)
    model = Blur(points := stream.random((count, 2)))
    data = model.predict(np.sin(5 * points[:, 0]) + np.cos(9 * points.prod(axis=1)))
    field = {"prior": "matern", "points": points, "smoothness": options.smoothness, **LEARNT}
    seconds, started = [], time.perf_counter()
    run = partial(
        sample,
        lambda comm, fidelity: model if fidelity == "fine" else None,
        data=data + NOISE_SD * stream.standard_normal(len(data)),
        noise_sd=NOISE_SD,
        parameters={"log_k": field},
        warmup=options.warmup,
        seed=options.seed,
        output=path,
        progress=options.progress,
    )
    for steps in (1, 1 + options.steps):
        run(steps=steps, resume=steps > 1)
        seconds.append(float(Result(path).totals["elapsed"].max()))
    return {
        "parameters": Result(path).parameters,
        "ms a step": 1e3 * (seconds[1] - seconds[0]) / options.steps,
        "s in all": time.perf_counter() - started,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    }


def in_own_process(size: int) -> Any:
    command = [sys.executable, __file__, *sys.argv[1:], "--only", str(size)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def compare_points(counts: list[int]) -> None:
    rows = {f"{count:,} points": in_own_process(count) for count in counts}
    first, *_, last = rows.values()
    rows["last over first"] = {key: last[key] / first[key] for key in first}
    for name, row in rows.items():
        print(f"{name}: {', '.join(f'{value:,.1f} {key}' for key, value in row.items())}")


def compare(options: argparse.Namespace) -> None:
    columns = ["modes", "fine solves", "coarse solves", *QUANTITIES, "peak memory", "file"]
    print("Bulk ESS per fine solve, forward and adjoint, survey and warm-up included\n")
    print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    rates = []
    for modes in options.modes:
        row = in_own_process(modes)
        rates.append(np.array(row["ess"]) / row["fine"])
        cells = [f"{count:,}" for count in (modes, row["fine"], row["coarse"])]
        cells += [f"{rate:.3f}" for rate in rates[-1]]
        cells += [f"{row[name] / 1e6:.0f} MB" for name in ("peak", "file")]
        print(f"| {' | '.join(cells)} |", flush=True)
    print("\nLast over first:", ", ".join(f"{ratio:.2f}" for ratio in rates[-1] / rates[0]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", type=int, nargs="+", default=[1000, 100_000])
    parser.add_argument("--points", type=int, nargs="+", help="two or more, in place of --modes")
    parser.add_argument("--smoothness", type=float, default=1.5, help="of the field at points")
    parser.add_argument("--cells", type=int, default=64, help="along a side of the fine mesh")
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--warmup", type=int, default=150)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--progress", action="store_true")
    parser.add_argument("--only", type=int, help="run this size here, and print JSON")
    options = parser.parse_args()
    if options.only is None:
        compare_points(options.points) if options.points else compare(options)
    else:
        with tempfile.TemporaryDirectory() as folder:
            one = measure_points if options.points else measure
            print(json.dumps(one(options.only, options, Path(folder) / "run.h5")))
