"""Runs the command line as a user does, and judges Monte Carlo estimates."""

import os
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from parallel_repcnld.storage.result import Result

with warnings.catch_warnings(action="ignore"):
    import arviz

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
TOYS = Path(__file__).with_name("toy_models.py")
BENCHMARK_DATA = ROOT.parent / "shared" / "aristoff_bangerth"
needs_benchmark_data = pytest.mark.skipif(
    not BENCHMARK_DATA.is_dir(), reason="the Aristoff–Bangerth data are not beside the checkout"
)
# Four standard errors: a right sampler fails about one check in 16,000.
Z_LIMIT = 4.0


def launch(*arguments, ranks=1, python=sys.executable, environment=None, **options):
    mpirun = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    crowded = {"OMPI_MCA_mpi_yield_when_idle": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}
    return subprocess.Popen(
        [*mpirun, str(python), "-m", "parallel_repcnld", *map(str, arguments)],
        # Passed explicitly, as starting MPI here adds variables that would mislead a child.
        env={**os.environ, **crowded, **(environment or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, timeout=200):
    try:
        output, errors = process.communicate(timeout=timeout)
    finally:
        process.terminate()
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def repcnld(*arguments, status=0, **options):
    done = finish(launch(*arguments, **options))
    assert done.returncode == status, done.stdout + done.stderr
    return done


def toy_config(factory="line", sampler="", name="toy.toml", **options):
    """Prior N(0, 1) and the datum 1 ± 0.5; with G(ξ) = ξ the posterior is N(0.8, 0.2)."""
    keys = "".join(f"{key} = {value!r}\n" for key, value in options.items())
    Path(name).write_text(
        f'[model]\nfactory = "{TOYS}:{factory}"\n{keys}[prior]\nmean = [0.0]\n'
        f"[data]\nvalues = [1.0]\nnoise_sd = 0.5\n[sampler]\n{sampler}\n"
    )
    return name


def wait_for_steps(process, path, steps):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        assert process.poll() is None, process.communicate()
        # Once it exists it never ceases to, and must be readable at every moment.
        if Path(path).exists() and Result(path).totals["steps"].min() >= steps:
            return
        time.sleep(0.01)
    raise TimeoutError(f"{path} did not reach {steps} steps")


def descendants(pid):
    """The process ids below one that a test started."""
    children = []
    with suppress(OSError):  # processes and threads may end while they are being listed
        for task in list(Path(f"/proc/{pid}/task").iterdir()):
            with suppress(OSError):
                children += map(int, (task / "children").read_text().split())
    return children + [each for child in children for each in descendants(child)]


def draws(path, name="posterior/xi"):
    return Result(path).read(name)


def z_score(series, expected):
    """How many Monte Carlo errors the mean of a (chain, draw) series is off."""
    series = np.atleast_2d(series).astype(float)
    return float((series.mean() - expected) / arviz.mcse(series))


def worst_moment_z(samples, mean, covariance):
    """The largest z-score over the means and covariances of (chain, draw, parameter) samples."""
    centred, covariance = samples - np.asarray(mean), np.atleast_2d(covariance)
    scores = [z_score(centred[..., i], 0) for i in range(len(covariance))]
    for i, j in zip(*np.triu_indices(len(covariance)), strict=True):
        scores.append(z_score(centred[..., i] * centred[..., j], covariance[i, j]))
    return np.abs(scores).max()


def linear_posterior(matrix, data, noise_sd, mean, covariance):
    weighted = matrix / np.reshape(noise_sd, (-1, 1)) ** 2
    posterior = np.linalg.inv(np.linalg.inv(covariance) + matrix.T @ weighted)
    return mean + posterior @ weighted.T @ (data - matrix @ mean), posterior
