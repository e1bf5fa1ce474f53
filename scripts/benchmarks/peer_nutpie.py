"""nutpie's NUTS with a low-rank mass matrix, set up as its sampling guide shows."""

import time
from contextlib import suppress

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.potential import Potential

LOW_RANK = {
    "low_rank_modified_mass_matrix": True,
    "mass_matrix_eigval_cutoff": 3,
    "mass_matrix_gamma": 1e-5,
}
DEFAULT_TUNING, FEWEST_TUNING = 800, 30
TUNING_SHARE = 0.5  # of the time
MOST_DRAWS = 200_000


def affordable_tuning(potential: Potential, start: Array, seconds: float, gradients: float) -> int:
    """Its default number of tuning draws, or as many as fit, at `gradients` a draw."""
    times = []
    for offset in 0.01 * np.random.default_rng(0).standard_normal((9, len(start))):
        started = time.perf_counter()
        potential.with_gradient(potential.state_at(start + offset))
        times.append(time.perf_counter() - started)
    affordable = TUNING_SHARE * seconds / (gradients * np.median(times))
    return int(np.clip(affordable, FEWEST_TUNING, DEFAULT_TUNING))


def chain(potential: Potential, start: Array, deadline: float, seed: int, tuning: int) -> Array:
    """Every whitened draw made before the deadline, those of the tuning too."""
    draws = []

    def log_density(position: Array) -> tuple[float, Array]:
        if time.perf_counter() >= deadline:  # the prior ends a long trajectory at no cost
            return -0.5 * float(position @ position), -position
        state = potential.with_gradient(potential.state_at(np.array(position)))
        known = state.known["fine"]
        if known.gradient is None:
            return -np.inf, np.zeros(len(start))
        return -state.prior_energy - known.potential, -state.position - known.gradient

    def record(position: Array) -> dict[str, Array]:
        if time.perf_counter() < deadline:
            draws.append(np.array(position))
        return {"first": np.array(position[:1])}

    def jittered(seed: int) -> Array:
        """As it starts a PyMC model."""
        return start + np.random.default_rng(seed).uniform(-1, 1, len(start))

    model = from_pyfunc(
        len(start),
        lambda: log_density,
        lambda *seeds: record,
        [np.dtype(float)],
        [(1,)],
        ["first"],
        make_initial_point_fn=jittered,
    )
    running = nutpie.sample(
        model,
        tune=tuning,
        draws=MOST_DRAWS,
        chains=1,
        seed=seed,
        progress_bar=False,
        blocking=False,
        return_raw_trace=True,
        **LOW_RANK,
    )
    with suppress(TimeoutError):
        running.wait(timeout=max(deadline - time.perf_counter(), 0))
    del running  # cancels it
    return np.reshape(draws, (-1, len(start)))
