"""Exact draws of a small curved posterior, and how far a move shifts their statistics."""

import numpy as np
from support import Z_LIMIT
from toy_models import make_potential

from parallel_repcnld.sampling.records import Target

DATUM, NOISE, COUNT = 1.0, 0.5, 4000


def misfit(points, bend=1.0):
    return 0.5 * ((points[:, 0] + bend * points[:, 1] ** 2 - DATUM) / NOISE) ** 2


def exact_draws(random, temperature=1.0, tempers_prior=False, bend=1.0):
    """By rejection from the prior."""
    points = random.normal(size=(20 * COUNT, 2)) * (temperature**0.5 if tempers_prior else 1)
    return points[random.exponential(size=len(points)) > misfit(points, bend) / temperature][:COUNT]


def drift(before, after):
    """The largest z-score of the change in a few statistics; zero on average if invariant."""
    after = np.array(after)
    assert np.mean(np.any(before != after, axis=1)) > 0.1, "a kernel that stands still is no test"
    old, new = (np.column_stack([z, z**2, z[:, 0] * z[:, 1], misfit(z)]) for z in (before, after))
    changes = (new - old)[:, np.any(new != old, axis=0)]
    return np.abs(changes.mean(axis=0) / changes.std(axis=0) * len(before) ** 0.5).max()


def assert_verdict(score, is_right):
    assert score < Z_LIMIT if is_right else score > 1.5 * Z_LIMIT


def drift_of_move(move, model, temperature, tempers_prior, tuning, steps=2):
    random, potential = np.random.default_rng(1), make_potential(model, [DATUM], NOISE)
    before, after = exact_draws(random, temperature, tempers_prior), []
    for position in before:
        state = potential.with_gradient(potential.state_at(position))
        for _ in range(steps):
            state, _ = move(random, state, Target(potential, temperature, tempers_prior), tuning)
        after.append(state.position)
    return drift(before, after)
