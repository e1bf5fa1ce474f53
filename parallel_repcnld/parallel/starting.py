"""Makes this team's ladders, at their starting states or at those of a checkpoint."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.likelihood import GaussianLikelihood
from parallel_repcnld.inference.model_error import ErrorModel, fit_error_model
from parallel_repcnld.parallel.coordinator import Coordinator
from parallel_repcnld.parallel.ladder import Ladder
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.pilot import run_pilot
from parallel_repcnld.sampling.replica import Replica

START_SPREAD = 0.5


class CoarseError(NamedTuple):
    sd: float = math.nan  # σ̃
    ratio: float = 0.0  # r
    first_correction: ErrorModel | None = None


def measure_coarse_error(setup: Setup) -> CoarseError:
    """Collective over the team. Every team finds the same, from a stream that no chain owns."""
    if not setup.plan.uses_coarse:
        return CoarseError()
    mine = {0: _measure(setup)} if 0 in setup.team.levels else {}
    return setup.team.decide(mine, lambda reports: reports[0])


def _measure(setup: Setup) -> CoarseError:
    sampler, swap, likelihood = setup.config.sampler, setup.config.swap, setup.problem.likelihood
    errors, correction = np.array(0.0), None
    if swap.model_error_sd == "auto" or sampler.learn_model_error:
        positions, outputs = run_pilot(
            streams.pilot_stream(sampler.seed),
            setup.potential("fine"),
            setup.potential("coarse"),
            setup.start,
            swap.pilot_states,
        )
        errors = outputs[:, 0] - outputs[:, 1]
        if sampler.learn_model_error:
            correction, _ = fit_error_model(positions, outputs, likelihood)
    if not isinstance(likelihood, GaussianLikelihood):
        return CoarseError(first_correction=correction)
    if swap.model_error_sd != "auto":
        errors = np.array(swap.model_error_sd)
    ratio = float(np.mean((errors / likelihood.noise_sd) ** 2))
    return CoarseError(float(np.sqrt(np.mean(errors**2))), ratio, correction)


def start_ladders(setup: Setup, error: CoarseError) -> list[Ladder]:
    ladders = _make_ladders(setup, error)
    for ladder in ladders:
        ladder.use_error_model(error.first_correction)
        position = _start_position(setup, ladder.chain)
        for replica in ladder.replicas.values():
            if failure := replica.start_at(position):
                raise InputError(
                    f"Chain {ladder.chain} cannot start: {failure} at its first state. Check the "
                    "model with the evaluate command, or set sampler.start."
                )
    return ladders


def resume_ladders(setup: Setup, error: CoarseError, saved: list[dict[str, Any]]) -> list[Ladder]:
    ladders = _make_ladders(setup, error)
    for ladder in ladders:
        ladder.restore(saved[ladder.chain])
    for replica in ladders[0].replicas.values():
        _check_same_model(setup, replica)
    return ladders


def _make_ladders(setup: Setup, error: CoarseError) -> list[Ladder]:
    config, plan, likelihood = setup.config, setup.plan, setup.problem.likelihood

    def ladder(chain: int) -> Ladder:
        replicas: Mapping[int, Replica] = {
            level: Replica(
                chain, level, config.sampler, plan, setup.models, likelihood, setup.prior
            )
            for level in setup.team.levels
        }
        coordinator = Coordinator(chain, config, plan, error.ratio, len(likelihood.noise_sd))
        return Ladder(chain, config, plan, setup.team, dict(replicas), coordinator)

    return [ladder(chain) for chain in setup.team.layout.chains]


def _start_position(setup: Setup, chain: int) -> Array:
    """Further chains start apart, or R-hat could not tell that they have not met."""
    sampler = setup.config.sampler
    if chain == 0 or sampler.start != "auto" or not sampler.adjusted:
        return setup.start
    offset = streams.start_stream(sampler.seed, chain).standard_normal(len(setup.start))
    return setup.start + START_SPREAD * offset


def _check_same_model(setup: Setup, replica: Replica) -> None:
    """The config cannot show that a model's code or mesh file has changed; its output does."""
    state, fidelity = replica.state, replica.fidelity
    before = state.known[fidelity].output
    now = setup.potential(fidelity).with_value(state._replace(known={})).known[fidelity].output
    if before is None:
        return
    if now is None or np.abs(now - before).max() > 1e-6 * (np.abs(before).max() + 1e-6):
        raise InputError(
            f"Cannot resume: the {fidelity} model has changed, and no longer gives the saved "
            "output at the saved state. Undo the change, or choose another --output."
        )
