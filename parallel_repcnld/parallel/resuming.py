"""Takes up a saved run, once it is clear that it is still the same problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.likelihood import ReadingsLikelihood
from parallel_repcnld.parallel.delivery import Delivery
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.sampling.warmup.pooling import with_shared
from parallel_repcnld.storage.continuation import Continuation, refusal
from parallel_repcnld.storage.format_1 import PLAN_OF_FORMAT_1, upgrade_chain
from parallel_repcnld.storage.prior_record import changed_noise_key
from parallel_repcnld.storage.result import Result


def resume_ladders(
    setup: Setup, previous: Continuation, ladders: Sequence[Ladder], delivery: Delivery
) -> list[float]:
    """Collective. Returns the seconds that each ladder has had."""
    # Taken out, or the run would hold it to its end: hundreds of megabytes with many parameters.
    first, elapsed = previous.checkpoint.pop("chains")[0], []
    snapshots = delivery.from_file(
        lambda: map(upgrade_chain, Result(setup.config.output.path).snapshots())
    )
    for ladder, snapshot in zip(ladders, snapshots, strict=True):
        ladder.resume(with_shared(snapshot, first))
        elapsed.append(snapshot["elapsed"])
    # The config cannot show that a model's code or mesh file has changed; its output does.
    for replica in ladders[0].replicas.values():
        if not setup.potentials(Ledger())[replica.fidelity].reproduces(replica.state):
            change = "model has changed, and no longer gives the saved output"
            raise refusal(setup.config, f"the {replica.fidelity} {change}")
    return elapsed


def with_saved_plan(setup: Setup, previous: Continuation) -> Setup:
    """A run keeps the plan it began with, whatever a later release would choose for "auto"."""
    saved = previous.plan
    for name in ("fidelities", "delayed_acceptance", "has_gradient"):
        if (old := saved[name]) != (new := getattr(setup.plan, name)):
            raise refusal(setup.config, f"the model has changed ({name} was {old}, and is {new})")
    kept = {name: value for name, value in saved.items() if hasattr(setup.plan, name)}
    return replace(setup, plan=replace(setup.plan, **PLAN_OF_FORMAT_1 | kept))


def with_saved_data(problem: Problem, previous: Continuation) -> Problem:
    """Synthetic data differ in their last digits between rank counts; the saved ones hold."""
    if not isinstance(problem.likelihood, ReadingsLikelihood):
        return problem
    if key := changed_noise_key(problem.likelihood, previous.checkpoint):
        raise refusal(previous.config, f"data.{key} has changed")
    for name in ("values", "noise_sd"):
        old, new = previous.observed.get(name, np.zeros(0)), getattr(problem.likelihood, name)
        if old.shape != new.shape or np.any(abs(old - new) > 1e-5 * problem.likelihood.noise_sd):
            raise refusal(previous.config, f"data.{name} has changed")
    saved = problem.likelihood.with_data(previous.observed["values"], previous.observed["noise_sd"])
    return replace(problem, likelihood=saved)
