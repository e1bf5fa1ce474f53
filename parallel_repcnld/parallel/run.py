"""A whole run: config → problem → ladders → file."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from parallel_repcnld.config.schema import Config
from parallel_repcnld.inference.likelihood import GaussianLikelihood
from parallel_repcnld.parallel import announcement, starting
from parallel_repcnld.parallel.interruption import guard_solves
from parallel_repcnld.parallel.loop import Outcome, RunLoop
from parallel_repcnld.parallel.messages import broadcast
from parallel_repcnld.parallel.setup import Setup, set_up
from parallel_repcnld.parallel.stopping import StopRequest
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.sampling.plan import Plan
from parallel_repcnld.storage.claim import Claim
from parallel_repcnld.storage.continuation import (
    Continuation,
    check_prior,
    find_continuation,
    refusal,
)
from parallel_repcnld.storage.prior_record import record_prior
from parallel_repcnld.storage.schema import ChainUpdate
from parallel_repcnld.storage.writer import ResultWriter


class Reporter(Protocol):
    def say(self, text: str) -> None: ...

    def begin(self, done: int, warmup: int, total: int) -> None: ...

    def advance(self, done: int) -> None: ...

    def end(self) -> None: ...


def run(
    world: MPI.Intracomm,
    config: Config,
    stop: StopRequest,
    reporter: Reporter,
    *,
    resume: bool = False,
    overwrite: bool = False,
    factory: Callable[..., Any] | None = None,
) -> Outcome:
    """Collective. An exception may reach some ranks only, so the caller must end the job."""
    path = Path(config.output.path).resolve()
    with ExitStack() as cleanup:
        writer, previous = None, None
        if world.rank == 0:
            claim = Claim(path)
            cleanup.callback(claim.release)
            previous = find_continuation(config, resume, overwrite)
            writer = ResultWriter(path, claim)
            cleanup.callback(writer.close)
        previous = broadcast(world, previous)
        config = previous.config if previous else config
        problem = make_problem(config, world, factory)
        if previous:
            problem = _with_saved_data(problem, previous)
        setup = set_up(world, config, problem, previous.chains if previous else None)
        cleanup.callback(setup.team.free)
        # Failed solves show as non-finite values, which are counted; warnings would add nothing.
        cleanup.enter_context(np.errstate(over="ignore", invalid="ignore", divide="ignore"))
        cleanup.callback(reporter.end)
        stop.listen()
        guard_solves(setup.models.values(), stop, setup.team.group_comm.size)
        return _sample(world, setup, previous, writer, stop, reporter)


def _sample(
    world: MPI.Intracomm,
    setup: Setup,
    previous: Continuation | None,
    writer: ResultWriter | None,
    stop: StopRequest,
    reporter: Reporter,
) -> Outcome:
    sampler, prior = setup.config.sampler, setup.prior
    prior_record = record_prior(prior)
    if previous:
        check_prior(previous, prior)
        setup = _with_saved_plan(setup, Plan(**previous.plan))
        error, saved = starting.CoarseError(*previous.checkpoint["error"]), previous.checkpoint
        ladders = starting.resume_ladders(setup, error, saved["chains"])
        elapsed = [saved["chains"][ladder.chain]["elapsed"] for ladder in ladders]
    else:
        constants = setup.problem.constants(setup.models["fine"].model) if _writes(setup) else {}
        started = perf_counter()
        error = starting.measure_coarse_error(setup)
        ladders = starting.start_ladders(setup, error)
        elapsed = [perf_counter() - started] * len(ladders)
        if writer:
            writer.create(announcement.make_header(setup, constants))

    attributes = {}
    if writer:
        attributes = announcement.changing_attributes(setup, world.size)
        for line in announcement.opening_lines(setup, error, world.size):
            reporter.say(line)
        done = min(ladder.steps_done for ladder in ladders)
        if previous:
            reporter.say(f"resuming {setup.config.output.path} at step {done}")
        reporter.begin(done, sampler.warmup, sampler.warmup + sampler.steps)

    def publish(updates: list[ChainUpdate], outcome: Outcome) -> None:
        assert writer is not None
        shared = {"prior": prior_record, "error": (error.sd, error.ratio)}
        writer.checkpoint(updates, shared, {**attributes, **outcome._asdict()})

    loop = RunLoop(world, setup.team, setup.config, ladders, elapsed, error.sd)
    return loop.run(stop, publish, reporter.advance)


def _writes(setup: Setup) -> bool:
    """Whether this rank is in the group of world rank 0."""
    return 0 in setup.team.layout.chains and 0 in setup.team.levels


def _with_saved_plan(setup: Setup, saved: Plan) -> Setup:
    """A run keeps the plan it began with, whatever a later release would choose for "auto"."""
    for name in ("fidelities", "delayed_acceptance", "has_gradient"):
        if (old := getattr(saved, name)) != (new := getattr(setup.plan, name)):
            raise refusal(setup.config, f"the model has changed ({name} was {old}, and is {new})")
    return replace(setup, plan=saved)


def _with_saved_data(problem: Problem, previous: Continuation) -> Problem:
    """Synthetic data differ in their last digits between rank counts; the saved ones hold."""
    if not isinstance(problem.likelihood, GaussianLikelihood):
        return problem
    for name in ("values", "noise_sd"):
        old, new = previous.observed.get(name, np.zeros(0)), getattr(problem.likelihood, name)
        if old.shape != new.shape or np.any(abs(old - new) > 1e-5 * problem.likelihood.noise_sd):
            raise refusal(previous.config, f"data.{name} has changed")
    saved = GaussianLikelihood(previous.observed["values"], previous.observed["noise_sd"])
    return replace(problem, likelihood=saved)
