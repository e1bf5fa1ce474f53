"""Exact draws must still be exact after a kernel or a swap, and not after a wrong one."""

import numpy as np
import pytest
from mpi4py import MPI
from support import Z_LIMIT
from toy_models import Banana, WithoutGradient, make_potential

from parallel_repcnld.config.load import load_config
from parallel_repcnld.inference.likelihood import GaussianLikelihood
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.prior import GaussianPrior
from parallel_repcnld.parallel.coordinator import Coordinator
from parallel_repcnld.parallel.ladder import Ladder
from parallel_repcnld.parallel.layout import make_layout
from parallel_repcnld.parallel.team import Team
from parallel_repcnld.sampling import delayed_acceptance, pcnld
from parallel_repcnld.sampling.plan import make_plan
from parallel_repcnld.sampling.preconditioner import Preconditioner
from parallel_repcnld.sampling.replica import Replica
from parallel_repcnld.sampling.swap import SwapRule
from parallel_repcnld.sampling.target import Target

DATUM, NOISE, COARSE_BEND, COUNT = 1.0, 0.5, 0.2, 4000
SKEWED = Preconditioner(np.array([0.5, -0.3]), np.array([[0.6, 0.8]]), np.array([0.5]))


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
    return np.abs((new - old).mean(axis=0) / (new - old).std(axis=0) * len(before) ** 0.5).max()


def assert_verdict(score, is_right):
    assert score < Z_LIMIT if is_right else score > 1.5 * Z_LIMIT


def configure(**settings):
    config = load_config({"model": {"factory": "toy:build"}}, {"sampler.warmup": 0, **settings})
    plan = make_plan(
        config.sampler, config.swap, has_coarse=True, coarse_cost=0.1, has_gradient=True
    )
    return config, plan


def make_replica(level, config, plan):
    models = {
        name: CheckedModel(Banana(bend), name, 2, 1)
        for name, bend in (("fine", 1.0), ("coarse", COARSE_BEND))
    }
    likelihood = GaussianLikelihood(np.array([DATUM]), NOISE)
    return Replica(0, level, config.sampler, plan, models, likelihood, GaussianPrior(0, 1, 2))


@pytest.mark.parametrize("is_right", [True, False])
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize(
    "temperature, tempers_prior, shape, persistence",
    [
        (1.0, False, Preconditioner.identity(2), 0.0),
        (3.0, False, SKEWED, 0.0),
        (3.0, True, SKEWED, 0.0),
        (1.0, False, SKEWED, 0.9),
    ],
)
def test_adjusted_step(
    temperature, tempers_prior, shape, persistence, has_gradient, is_right, monkeypatch
):
    if not is_right:
        monkeypatch.setattr(pcnld, "log_proposal_ratio", lambda *_: 0.0)
    random = np.random.default_rng(1)
    potential = make_potential(
        Banana() if has_gradient else WithoutGradient(Banana()), [DATUM], NOISE
    )
    kernel = pcnld.Kernel(Target(potential, temperature, tempers_prior), shape, 0.25, persistence)
    before, after = exact_draws(random, temperature, tempers_prior), []
    for position in before:
        state = potential.with_gradient(potential.state_at(position))
        for _ in range(6 if persistence else 2):
            state, _ = pcnld.adjusted_step(random, state, kernel)
        after.append(state.position)
    assert_verdict(drift(before, after), is_right)


@pytest.mark.parametrize("is_right", [True, False])
@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_delayed_acceptance(persistence, is_right, monkeypatch):
    if not is_right:  # as if the subchain's proposal were symmetric
        monkeypatch.setattr(
            delayed_acceptance,
            "log_acceptance",
            lambda a, b, fine, _: fine.value(a) - fine.value(b),
        )
    config, plan = configure(
        **{"sampler.step_size": 0.2, "sampler.subchain": 4, "sampler.persistence": persistence}
    )
    replica = make_replica(0, config, plan)
    before, after = exact_draws(np.random.default_rng(2)), []
    for position in before:
        replica.start_at(position)
        replica.move()
        replica.move()
        after.append(replica.state.position)
    assert plan.delayed_acceptance
    assert_verdict(drift(before, after), is_right)


WRONG_SWAPS = {
    "repcnld": ("log_estimate", lambda self, cold, hot: 0.25 * (cold - hot)),
    "m-repcnld": ("log_verification", lambda *_: 0.0),
}


@pytest.mark.parametrize("is_right", [True, False])
@pytest.mark.parametrize("tempering", ["likelihood", "posterior"])
@pytest.mark.parametrize("method", WRONG_SWAPS)
def test_swap(method, tempering, is_right, monkeypatch):
    if not is_right:
        monkeypatch.setattr(SwapRule, *WRONG_SWAPS[method])
    config, plan = configure(
        **{"sampler.method": method, "sampler.temperatures": [1, 4], "swap.correction": "published"}
    )
    coordinator = Coordinator(0, config, plan, error_ratio=0.3, observations=1)
    bend, tempers_prior = 1.0 if method == "repcnld" else COARSE_BEND, tempering == "posterior"
    cold, hot = (
        Target(make_potential(Banana(each), [DATUM], NOISE), temperature, tempers_prior)
        for each, temperature in ((1.0, 1), (bend, 4))
    )

    def energy(target, position):
        return target.tempered_energy(
            target.potential.with_value(target.potential.state_at(position))
        )

    random = np.random.default_rng(3)
    before, after = exact_draws(random), []
    for x, y in zip(before, exact_draws(random, 4, tempers_prior, bend), strict=True):
        passed = coordinator.first_stage(range(1), {0: energy(cold, x), 1: energy(hot, y)})
        fell = coordinator.second_stage({0: energy(cold, y), 1: energy(hot, x)})
        after.append(y if passed and not fell else x)
    assert_verdict(drift(before, after), is_right)


WRONG_SUBCHAIN_SWAPS = {
    "first stage": (SwapRule, "log_estimate", lambda *_: 0.0),
    "no verdict": (delayed_acceptance, "log_acceptance", lambda *_: 0.0),
    "never undone": (Coordinator, "settle_subchain_swap", lambda *_: True),
}


@pytest.mark.parametrize(
    "subchain, tempering, mistake",
    [(1, "likelihood", None), (4, "likelihood", None), (3, "posterior", None)]
    + [(1, "likelihood", mistake) for mistake in WRONG_SUBCHAIN_SWAPS],
)
def test_swap_within_a_subchain(subchain, tempering, mistake, monkeypatch):
    if mistake:
        monkeypatch.setattr(*WRONG_SUBCHAIN_SWAPS[mistake])
    settings = {"subchain": subchain, "tempering": tempering, "temperatures": [1, 4]}
    settings |= {"step_size": 0.1, "hot_moves": 1, "persistence": 0.9}
    config, plan = configure(**{f"sampler.{key}": value for key, value in settings.items()})
    assert plan.swaps_in_subchain
    cold, hot = (make_replica(level, config, plan) for level in (0, 1))
    team = Team(MPI.COMM_SELF, make_layout(1, 1, plan.work(), None))
    ladder = Ladder(0, config, plan, team, {0: cold, 1: hot}, Coordinator(0, config, plan, 0, 1))
    random = np.random.default_rng(4)
    before = exact_draws(random), exact_draws(random, 4, tempering == "posterior", COARSE_BEND)
    after = []
    for x, y in zip(*before, strict=True):
        cold.start_at(x)
        hot.start_at(y)
        ladder.step()
        ladder.step()
        after.append((cold.state.position, hot.state.position))
    score = max(map(drift, before, zip(*after, strict=True)))
    assert_verdict(score, is_right=mistake is None)
