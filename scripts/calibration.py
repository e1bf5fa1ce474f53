"""Simulation-based calibration (Talts et al. 2018) of a PDE problem with learnt noise.

Each trial draws the unknowns from their priors and readings from the model, and samples the
posterior. If all is right, the truth's rank among the draws is uniform. The truths and the noise
come from SciPy, so the package's own priors and likelihood are checked too.

    python scripts/calibration.py --trials 200
"""

import argparse
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import stats

from parallel_repcnld import sample
from parallel_repcnld.arrays import Array
from parallel_repcnld.runtime.firedrake_import import import_firedrake

PRIORS = {
    "conductivity": ({"prior": "lognormal", "median": 1, "log_sd": 0.7}, stats.lognorm(0.7)),
    "loss": ({"prior": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
    "inflow": ({"prior": "uniform", "lower": 1, "upper": 3}, stats.uniform(1, 2)),
    "noise_sd": ({"prior": "loguniform", "lower": 0.01, "upper": 0.3}, stats.loguniform(0.01, 0.3)),
}
POINTS = np.linspace(0.05, 0.95, 10)
DRAWS, BINS = 19, 5
SMALLEST_P = 0.002  # for each of five tests


def cooling_rod() -> Any:
    """−k u″ + c u = 1, with −k u′(0) = q and u(1) = 0."""
    import_firedrake()
    import firedrake as fd

    from parallel_repcnld.pde import Scalars, Sensors, SteadyModel

    mesh = fd.UnitIntervalMesh(20, comm=MPI.COMM_SELF)
    space = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    rod = Scalars(mesh, ["conductivity", "loss", "inflow"])
    form = (rod["conductivity"] * u.dx(0) * v.dx(0) + rod["loss"] * u * v - v) * fd.dx
    form -= rod["inflow"] * v * fd.ds(1)
    return SteadyModel(form, u, rod, Sensors(POINTS), bcs=fd.DirichletBC(space, 0, 2))


def trial(model: Any, seed: int, thin: int) -> Array:
    """The rank of each true value, and of the true log-likelihood, which sees them jointly."""
    stream = np.random.default_rng(seed)
    truth = np.array([law.rvs(random_state=stream) for _, law in PRIORS.values()])
    readings = stats.norm(model.predict(truth[:-1]), truth[-1]).rvs(random_state=stream)
    parameters = {name: entry for name, (entry, _) in PRIORS.items()}
    posterior = sample(
        lambda _, fidelity: model if fidelity == "fine" else None,
        data=readings,
        noise_sd=parameters.pop("noise_sd"),
        parameters=parameters,
        steps=DRAWS * thin,
        warmup=100,
        seed=seed,
        method="pcnld",
        settings={"sampler.thin": thin},
        progress=False,
        comm=MPI.COMM_SELF,
    ).posterior
    points = np.vstack([truth, np.column_stack([posterior[name].values[0] for name in PRIORS])])
    fits = [
        stats.norm(model.predict(each[:-1]), each[-1]).logpdf(readings).sum() for each in points
    ]
    values = np.column_stack([points, fits])
    return np.asarray(np.sum(values[1:] < values[0], axis=0))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--thin", type=int, default=10, help="steps between the ranked draws")
    options = parser.parse_args()
    model = cooling_rod()
    ranks = np.array([trial(model, seed, options.thin) for seed in range(options.trials)])
    print(f"{options.trials} ranks among {DRAWS} draws, in {BINS} bins, and the χ² test's p")
    is_uniform = True
    for name, column in zip([*PRIORS, "log-likelihood"], ranks.T, strict=True):
        counts = np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)
        p_value = stats.chisquare(counts).pvalue
        is_uniform &= p_value > SMALLEST_P
        print(f"{name:>16} {' '.join(f'{each:4}' for each in counts)}   p = {p_value:.3f}")
    print("The ranks are uniform." if is_uniform else "The ranks are NOT uniform.")
    return 0 if is_uniform else 1


if __name__ == "__main__":
    sys.exit(main())
