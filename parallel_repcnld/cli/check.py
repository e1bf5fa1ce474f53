"""The check command: a look at the prior and the models, on all ranks together, before a run."""

import argparse
import json
import math
import textwrap
import time
from dataclasses import asdict

import numpy as np
from mpi4py import MPI

from parallel_repcnld.analysis.checkup.shortcuts import try_shortcuts
from parallel_repcnld.analysis.checkup.trials import Trials, Tried, try_prior
from parallel_repcnld.analysis.wording import strict
from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.cli import probes
from parallel_repcnld.cli.heartbeat import heartbeat
from parallel_repcnld.cli.picture_files import Files
from parallel_repcnld.cli.pictures import states_of
from parallel_repcnld.config.models import ProgramModel
from parallel_repcnld.errors import EXIT_FAILED
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.potential import Potential
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.taylor import TaylorTest
from parallel_repcnld.parallel.messages import broadcast
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.sampling.ensemble.sizes import Costs
from parallel_repcnld.sampling.plan import (
    check_budget,
    choose_fidelities,
    first_answer,
    size_ensemble,
)

DRAWS_SHOWN = 4
GRADIENT_POINTS, SHORTCUT_POINTS = 3, 2
LINE = 100


def check(options: argparse.Namespace) -> int:
    world, ledger = MPI.COMM_WORLD, Ledger()
    with heartbeat("building the models", world.rank == 0) as reporter, np.errstate(all="ignore"):
        problem = probes.pose(options)
        config = problem.config
        files = Files(options.files, config.output.path, "check") if world.rank == 0 else None
        fine, coarse = (probes.potential_of(problem, each, ledger) for each in ("fine", "coarse"))
        assert fine is not None
        costs = _costs(problem, fine, coarse is not None)
        check_budget(config.sampler, costs)
        reporter.doing("solving for draws of the prior")
        trials = try_prior(
            Tried(fine, ledger),
            Tried(coarse, ledger) if coarse else None,
            problem.start_position(fine.prior),
            config.sampler.seed,
            lambda: world.bcast(time.monotonic()),
        )
        reporter.doing("testing the gradient")
        tests, positions = {}, [each.state.position for each in trials.solved[:SHORTCUT_POINTS]]
        for each in (each for each in (fine, coarse) if each and each.has_gradient):
            with probes.smooth(each):
                if test := _test_gradient(problem, each, trials):
                    tests[each.fidelity] = test
            shortcuts = dict.fromkeys(each.model.abilities.outdated)
            if shortcuts := shortcuts | try_shortcuts(each, positions, config.sampler.seed):
                trials.shortcuts[each.fidelity] = shortcuts
        constants = problem.constants(fine.model.abilities)
        reporter.doing("drawing")
        planned = size_ensemble(config.sampler, costs, math.inf)
        forecast = first_answer(config.sampler, costs, planned, fine.model.quickest)
        found = constants, trials, tests, f"{forecast} for one chain"
        if files and isinstance(config.model, ProgramModel):
            reporter.say(fine.model.abilities.description or "prior: that of [parameters]")
        said = files and _conclude(problem, fine.prior, *found, files, options)
    if said:
        print(said[0], flush=True)
    return EXIT_FAILED if broadcast(world, said and said[1]) else 0


def _costs(problem: Problem, fine: Potential, has_coarse: bool) -> Costs:
    fidelities = choose_fidelities(problem.config.sampler, has_coarse)
    return Costs.of(
        fine, fidelities, 1, problem.config.swap.pilot_states * ("coarse" in fidelities)
    )


def _test_gradient(
    problem: Problem, potential: Potential, trials: Trials
) -> TaylorTest | str | None:
    """A kink or a failed solve may spoil one test, so it must fail at several points."""
    stream = np.random.default_rng(problem.config.sampler.seed)
    start = trials.start.state.position
    points: list[Array] = [start + probes.POINT_SPREAD * stream.standard_normal(len(start))]
    found: TaylorTest | str | None = None
    for point in [*points, *(each.state.position for each in trials.solved)][:GRADIENT_POINTS]:
        state = potential.with_gradient(potential.state_at(point))
        _, output, gradient, _ = state.known[potential.fidelity]
        if gradient is not None:
            test = probes.test_along(potential, state, stream.standard_normal(len(start)))
            if test.passed:
                return test
            found = test if np.isfinite(test.remainders).all() else found
        elif output is not None:
            found = found or potential.last_failure
    return found


def _conclude(
    problem: Problem,
    prior: Prior,
    constants: dict[str, Labelled],
    trials: Trials,
    tests: dict[str, TaylorTest | str],
    forecast: str,
    files: Files,
    options: argparse.Namespace,
) -> tuple[str, bool]:
    """What to print, and whether anything looks wrong."""
    from parallel_repcnld.analysis.checkup.opinion import form_opinion, measurements

    xi = np.array([each.state.xi for each in trials.solved or trials.draws])
    titles = [f"draw {number + 1}" for number in range(min(len(xi), DRAWS_SHOWN))]
    states = states_of(problem, prior, constants, titles, xi, trials.outputs)
    places = list(states.data.observed.get("places", ())) if states.data else []
    opinion = form_opinion(
        trials, problem.likelihood, tests, states.fields, problem.sensors, places
    )
    files.draw(states)
    findings = opinion.findings
    if options.json:
        more = {"first_answer": forecast, "files": files.written}
        return json.dumps(strict(asdict(opinion) | more)), bool(findings)
    rows = measurements(opinion, states.data is not None)
    rows |= {"first answer": forecast, "picture": ", ".join(files.written)}
    lines = [f"{name + ':':14}{text}" for name, text in rows.items() if text]
    lines += ["", "This looks wrong:" if findings else "Nothing looks wrong."]
    lines += [
        textwrap.fill(f"- {each}", LINE, subsequent_indent="  ", break_on_hyphens=False)
        for each in findings
    ]
    return "\n".join(lines), bool(findings)
