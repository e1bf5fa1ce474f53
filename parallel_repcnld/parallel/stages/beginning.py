"""From a config to the first states of a new run. A restart shares all but `begin`."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from parallel_repcnld.config.schema import Config
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.parallel.budget import Budget
from parallel_repcnld.parallel.goal import Goal
from parallel_repcnld.parallel.messages import broadcast
from parallel_repcnld.parallel.recording import header, inventory
from parallel_repcnld.parallel.recording.rank_totals import count_solves
from parallel_repcnld.parallel.run_record import Job, Run
from parallel_repcnld.parallel.setup import Setup, check_adjoints, set_up
from parallel_repcnld.parallel.stages import early_answer
from parallel_repcnld.parallel.stopping.hung_solves import Watch
from parallel_repcnld.parallel.stopping.killed_children import guard_solves
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.runtime import problem_warnings
from parallel_repcnld.sampling.plan import check_budget
from parallel_repcnld.sampling.tuning import pilot
from parallel_repcnld.storage.claim import Claim
from parallel_repcnld.storage.writer import ResultWriter


def take_on(job: Job, cleanup: ExitStack) -> Job:
    job.stop.listen()  # again after each thing that may take the signals: MPI, imports, the models
    cleanup.callback(job.reporter.end)
    cleanup.enter_context(problem_warnings.collected())
    job.reporter.doing("setting up the model")
    # Failed solves show as non-finite values, which are counted; warnings would add nothing.
    cleanup.enter_context(np.errstate(over="ignore", invalid="ignore", divide="ignore"))
    return job._replace(watch=cleanup.enter_context(Watch(job.stop, job.world.rank)))


def claim_output(job: Job, output: str, cleanup: ExitStack) -> Job:
    job = take_on(job, cleanup)
    if job.world.rank > 0:
        return job
    claim = Claim(path := Path(output).resolve())
    cleanup.callback(claim.release)
    writer = ResultWriter(path, claim)
    cleanup.callback(writer.close)
    return job._replace(writer=writer)


def pose(job: Job, config: Config, factory: Callable[..., Any] | None) -> Problem:
    problem = make_problem(config, job.world, factory)
    job.stop.listen()
    return problem


def build(job: Job, config: Config, problem: Problem, chains: int | None = None) -> Setup:
    setup = set_up(job.world, config, problem, chains)
    job.stop.listen()
    if job.watch:
        job.watch.over(
            setup.models.values(), config.output.wall_seconds, setup.team.group_comm.size
        )
    guard_solves(setup.models.values(), job.stop, setup.team.group_comm.size)
    return setup


def begin(job: Job, config: Config, problem: Problem) -> Run:
    setup = build(job, config, problem)
    check_budget(setup.config.sampler, setup.costs)
    totals, budget = count_solves(setup.models), Budget(job.world, setup)
    check_adjoints(setup)
    is_first = setup.holds_first_replica
    constants = problem.constants(setup.models["fine"].abilities) if is_first else {}
    started = perf_counter()
    error = broadcast(job.world, _measure_coarse_error(setup))
    ladders = setup.new_ladders(error.ratio)
    for ladder in ladders:
        ladder.start(None if ladder.chain else setup.start, error.first_correction)
    quantities, contents = inventory.probe_quantities(setup, ladders[0]), None
    if job.writer:
        contents = inventory.contents_of(setup, quantities, constants)
        job.writer.create(header.make_header(setup, contents, constants))
    shared: Any = broadcast(job.world, contents)
    goal = Goal(setup.config.sampler, setup.chains)
    run = Run(job, setup, shared, error, totals, goal, budget, ladders, [])
    early_answer.plan(run)
    budget.share_out(len(ladders) * len(setup.team.levels))
    for ladder in () if run.ensemble.sizes else ladders:  # an ensemble has better starts for them
        ladder.place(setup.start)
    run.elapsed = [perf_counter() - started] * len(ladders)
    return run


def _measure_coarse_error(setup: Setup) -> pilot.CoarseError:
    if setup.plan.survey.uses_coarse and setup.holds_first_replica:
        return pilot.measure(setup.plan.pilot, setup.potentials(Ledger()), setup.start)
    return pilot.CoarseError()
