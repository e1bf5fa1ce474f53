"""A whole run: config → problem → ladders → file."""

import json
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from parallel_repcnld.config.run_length import with_ceiling
from parallel_repcnld.config.schema import Config
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.parallel import announcement, resuming
from parallel_repcnld.parallel.accounts import Account, open_account
from parallel_repcnld.parallel.delivery import Delivery
from parallel_repcnld.parallel.goal import Assess, Goal
from parallel_repcnld.parallel.interruption import guard_solves
from parallel_repcnld.parallel.inventory import take_inventory
from parallel_repcnld.parallel.loop import Outcome, RunLoop
from parallel_repcnld.parallel.messages import broadcast
from parallel_repcnld.parallel.outage import Outage
from parallel_repcnld.parallel.setup import Setup, set_up
from parallel_repcnld.parallel.stopping import StopRequest
from parallel_repcnld.parallel.surveying import Surveyor
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.progress import Reporter
from parallel_repcnld.sampling import saving
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.sampling.survey.rounds import Survey
from parallel_repcnld.sampling.tuning import pilot
from parallel_repcnld.sampling.warmup import announcing, settling
from parallel_repcnld.storage.claim import Claim
from parallel_repcnld.storage.continuation import (
    Continuation,
    check_prior,
    find_continuation,
)
from parallel_repcnld.storage.prior_record import record_noise, record_prior
from parallel_repcnld.storage.schema import ChainUpdate
from parallel_repcnld.storage.writer import ResultWriter


def run(
    world: MPI.Intracomm,
    config: Config,
    stop: StopRequest,
    reporter: Reporter,
    *,
    resume: bool = False,
    overwrite: bool = False,
    assess: Assess,
    factory: Callable[..., Any] | None = None,
) -> Outcome:
    """Collective. An exception may reach some ranks only, so the caller must end the job."""
    path, config = Path(config.output.path).resolve(), with_ceiling(config)
    stop.listen()  # again after each thing that may take the signals: MPI, imports, the models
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
        stop.listen()
        if previous:
            problem = resuming.with_saved_data(problem, previous)
        setup = set_up(world, config, problem, previous.chains if previous else None)
        cleanup.callback(setup.team.free)
        # Failed solves show as non-finite values, which are counted; warnings would add nothing.
        cleanup.enter_context(np.errstate(over="ignore", invalid="ignore", divide="ignore"))
        cleanup.callback(reporter.end)
        stop.listen()
        guard_solves(setup.models.values(), stop, setup.team.group_comm.size)
        return _sample(world, setup, previous, writer, stop, reporter, assess)


def _sample(
    world: MPI.Intracomm,
    setup: Setup,
    previous: Continuation | None,
    writer: ResultWriter | None,
    stop: StopRequest,
    reporter: Reporter,
    assess: Assess,
) -> Outcome:
    sampler, prior = setup.config.sampler, setup.prior
    prior_record, survey = record_prior(prior), Survey()
    saved = previous.checkpoint if previous else {}
    rank_account = open_account(setup.models, saved.get("ranks", []), world.rank, world.size)
    delivery = Delivery(world, setup.team, setup.chains)
    if previous:
        check_prior(previous, prior)
        setup = resuming.with_saved_plan(setup, previous)
        error = pilot.CoarseError(*saved["error"])
        saving.restore(survey, saved.get("survey", {}))
        ladders = _make_ladders(setup, error)
        elapsed = resuming.resume_ladders(setup, previous, ladders, delivery)
    else:
        constants = setup.problem.constants(setup.models["fine"].model) if _writes(setup) else {}
        started = perf_counter()
        error = _measure_coarse_error(setup)
        for ladder in (ladders := _make_ladders(setup, error)):
            ladder.start(setup.start, error.first_correction)
        elapsed = [perf_counter() - started] * len(ladders)
    contents = take_inventory(world, setup, ladders[0], None if previous else constants)
    if writer and not previous:
        writer.create(announcement.make_header(setup, contents, constants))

    reached = max(saved.get("goal", 0), previous.most_steps) if previous else 0
    path, ess = setup.config.output.path, sampler.ess or 0.0
    goal = Goal(sampler, setup.chains, reached, partial(assess, path, ess), reporter)
    attributes: dict[str, Any] = {}
    noise_record = record_noise(setup.problem.likelihood)
    if writer:
        attributes = announcement.changing_attributes(setup, world.size)
        for line in announcement.opening_lines(setup, error, world.size):
            reporter.say(line)
        done = min(ladder.steps_done for ladder in ladders)
        if previous:
            reporter.say(f"resuming {setup.config.output.path} at step {done}")
        reporter.begin(done, sampler.warmup, goal.total)

    def publish(updates: Iterable[ChainUpdate], outcome: Outcome, accounts: list[Account]) -> None:
        assert writer is not None
        shared = {
            "prior": prior_record,
            "noise": noise_record,
            "error": (error.sd, error.ratio),
            "survey": saving.save(survey),
            "goal": 0 if sampler.ess is None else goal.total,
            "ranks": accounts,
        }
        attributes["rank_totals"] = json.dumps(accounts)
        if survey.closing:
            found = announcing.for_file(survey.closing, ladders[0])
            attributes["survey"] = json.dumps(found)
        writer.checkpoint(updates, shared, {**attributes, **outcome._asdict()})

    def go_on_surveying(must_stop: Callable[[], bool], should_pause: Callable[[], bool]) -> bool:
        if survey.closing or not setup.plan.surveys:
            return True
        ledger = ladders[0].replicas[setup.team.levels[0]].ledger
        if is_over := Surveyor(world, setup, survey, ledger).work(must_stop, should_pause):
            modes, closing = survey.close()
            reporter.say(announcing.survey_line(closing, modes))
            settling.settle(ladders, modes)
        return is_over

    def progress(done: int) -> None:
        if done == sampler.warmup + 1 and setup.plan.adjusted:
            reporter.say(f"warm-up chose {announcing.choice(ladders[0])}")
        reporter.advance(done)

    outage = Outage(setup, lambda: _make_ladders(setup, error))
    loop = RunLoop(
        world,
        setup.team,
        setup.config,
        ladders,
        elapsed,
        error.sd,
        contents,
        outage,
        goal,
        rank_account,
        delivery,
    )
    return loop.run(stop, publish, progress, go_on_surveying)


def _make_ladders(setup: Setup, error: pilot.CoarseError) -> list[Ladder]:
    chains = setup.team.layout.chains
    return [Ladder(each, setup.plan, setup.team, setup.potentials, error.ratio) for each in chains]


def _measure_coarse_error(setup: Setup) -> pilot.CoarseError:
    mine = {}
    if setup.plan.uses_coarse and 0 in setup.team.levels:
        mine[0] = pilot.measure(setup.plan, setup.potentials(Ledger()), setup.start)
    return setup.team.decide(mine, lambda reports: reports.get(0, pilot.CoarseError()))


def _writes(setup: Setup) -> bool:
    """Whether this rank is in the group of world rank 0."""
    return 0 in setup.team.layout.chains and 0 in setup.team.levels
