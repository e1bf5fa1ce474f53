"""nutpie's NUTS with its whole tuning: by default, or with the low-rank metric of its guide."""

from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
import nutpie
from nutpie._lib import PyNutsSettings
from nutpie.compiled_pyfunc import from_pyfunc

from parallel_repcnld.arrays import Array

LOW_RANK = {
    "low_rank_modified_mass_matrix": True,
    "mass_matrix_eigval_cutoff": 3,
    "mass_matrix_gamma": 1e-5,
}
MOST_DRAWS = 1_000_000


def draws(course: Any, is_low_rank: bool = False) -> Iterator[Array | None]:
    """It samples in a thread of its own, which waits after each draw until another is wanted."""
    potential, start = course.potentials["fine"], course.start
    made, wanted = SimpleQueue[Array](), SimpleQueue[bool]()
    is_wanted = True

    def log_density(position: Array) -> tuple[float, Array]:
        state = potential.with_gradient(potential.state_at(np.array(position)))
        known = state.known["fine"]
        if known.gradient is None:
            return -np.inf, np.zeros(len(start))
        return -state.prior_energy - known.potential, -state.position - known.gradient

    def record(position: Array) -> dict[str, Array]:
        nonlocal is_wanted
        made.put(np.array(position))
        is_wanted = is_wanted and wanted.get()
        return {"first": np.array(position[:1])}

    def jittered(seed: int) -> Array:
        """As it starts a PyMC model."""
        return np.asarray(start + np.random.default_rng(seed).uniform(-1, 1, len(start)))

    def next_draw() -> Array:
        while True:
            with suppress(Empty):
                return made.get(timeout=1)
            with suppress(TimeoutError):
                running.wait(timeout=0)  # raises what has ended it, if anything has

    kinds = [np.dtype(float)], [(1,)], ["first"]
    model = from_pyfunc(
        len(start), lambda: log_density, lambda *_: record, *kinds, make_initial_point_fn=jittered
    )
    tuning = (PyNutsSettings.LowRank if is_low_rank else PyNutsSettings.Diag)(0).num_tune
    running = nutpie.sample(
        model,
        draws=MOST_DRAWS,
        chains=1,
        seed=course.seed,
        progress_bar=False,
        blocking=False,
        **(LOW_RANK if is_low_rank else {}),
    )
    try:
        for count in range(tuning + MOST_DRAWS):
            position = next_draw()
            yield position if count >= tuning else None
            wanted.put(True)
    finally:
        wanted.put(False)
        running.cancel()
