"""After sampling, the evidence. Its solves go to every group of ranks that has the fine model."""

from time import perf_counter

import numpy as np

from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.parallel.loop import RunLoop
from parallel_repcnld.parallel.messages import T, broadcast, gather, wait_for_all
from parallel_repcnld.parallel.run_record import Run
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.evidence import bridge, weighing
from parallel_repcnld.sampling.evidence.constants import log_constant
from parallel_repcnld.sampling.evidence.densities import Density
from parallel_repcnld.sampling.evidence.reference import fit_reference
from parallel_repcnld.storage.result import Result

MOST_DRAWS, MOST_VALUES = 16_000, 20_000_000
BUDGET_SHARE = 0.5  # of the run's fine solves
ENERGY_TOLERANCE = 0.01


class _Unfit(Exception):
    """Why the run's draws cannot give the evidence, and the remedy."""


def weigh(run: Run, loop: RunLoop) -> None:
    if not loop.is_open:
        return
    is_first = run.job.world.rank == 0
    reference = _from_first_rank(run, _prepare(run) if is_first else None)
    group = run.setup.team.group_comm
    solvers = run.job.world.allgather(group.rank == 0 and "fine" in run.setup.models)
    place = sum(solvers[: run.job.world.rank - group.rank])
    while reference is not None and run.evidence.estimate is None and loop.is_open:
        share = np.array_split(run.evidence.unsolved, sum(solvers))[place % sum(solvers)]
        solved = _solve(run, loop, reference, share.tolist()) if "fine" in run.setup.models else {}
        _wait(run)
        mine = solved if group.rank == 0 else {}, loop.is_stopping() or loop.is_checkpoint_due()
        shares = gather(run.job.world, mine)
        if is_first:
            _take_in(run, {index: ratio for each, _ in shares for index, ratio in each.items()})
        if _from_first_rank(run, any(wants_break for _, wants_break in shares)):
            loop.checkpoint(loop.is_stopping())
    if loop.is_open:
        loop.checkpoint()


def _from_first_rank(run: Run, value: T) -> T:
    """Along with its record of the evidence."""
    _wait(run)
    value, run.evidence = broadcast(run.job.world, (value, run.evidence))
    return value


def _wait(run: Run) -> None:
    started = perf_counter()
    wait_for_all(run.job.world)
    run.setup.team.waiting_seconds += perf_counter() - started


def _prepare(run: Run) -> Density | None:
    try:
        return _fit(run)
    except _Unfit as reason:
        run.evidence.steps = run.steps_done
        run.evidence.estimate = bridge.Estimate(doubt=str(reason))
        return None


def _fit(run: Run) -> Density:
    """To one half of the cold draws. The other half is bridged."""
    setup, tuner, seed = run.setup, run.ladders[0].replicas[0].tuner, run.setup.plan.seed
    if not setup.plan.adjusted or not (
        setup.config.swap.verify or "coarse" not in setup.plan.fidelities
    ):
        raise _Unfit(
            "unadjusted steps and unverified swaps do not draw from the exact posterior. Run "
            "without --paper, and leave sampler.adjusted and swap.verify true"
        )
    most = min(MOST_DRAWS, max(MOST_VALUES // setup.prior.size, 4 * bridge.FEWEST_DRAWS))
    xi, energies, potentials = Result(setup.config.output.path).whole_states(most)
    if len(xi) < 2 * bridge.FEWEST_DRAWS:
        raise _Unfit(f"the result holds only {len(xi)} whole draws. A longer run will mend that")
    positions = setup.prior.whiten_rows(xi)
    gaps = 0.5 * np.einsum("ij,ij->i", positions, positions) - (energies - potentials)
    if not np.mean(abs(gaps)) < ENERGY_TOLERANCE:
        raise _Unfit(
            "some draws lie so near a prior's bound that rounding has lost them. Use a less vague "
            "prior, which the evidence needs in any case"
        )
    half = len(positions) // 2
    reference = fit_reference(positions[:half], [tuner.laplace, tuner.atlas])
    run.evidence.aim(run.steps_done, -energies[half:] - reference.log_density(positions[half:]))
    stream = streams.stream(seed, streams.EVIDENCE, weighing.CONSTANT)
    run.evidence.constant = log_constant(setup.prior, setup.problem.likelihood, stream)
    return reference


def _solve(run: Run, loop: RunLoop, reference: Density, indices: list[int]) -> dict[int, float]:
    setup, solved = run.setup, {}
    # Its failures are kept from the verdict, as the chains never went there.
    ledger = Ledger(seconds=run.ladders[0].replicas[setup.team.levels[0]].ledger.seconds)
    potential = setup.potentials(ledger)["fine"]
    for index, ratio in weighing.log_ratios(indices, reference, potential, setup.plan.seed):
        solved[index] = ratio
        if setup.team.group_comm.allreduce(loop.is_stopping() or loop.is_checkpoint_due()):
            break
    return solved


def _take_in(run: Run, solved: dict[int, float]) -> None:
    evidence = run.evidence
    evidence.reference[list(solved)] = list(solved.values())
    evidence.solves += len(solved)
    if not evidence.unsolved:
        count, found = len(evidence.reference), evidence.end_round(_budget(run))
        run.job.reporter.say(f"evidence: its error is {found.error:.2g} after {count:,} solves")


def _budget(run: Run) -> int:
    """By the fewest solves that the steps can take, as the true count varies with the ranks."""
    has_adjoints = run.setup.plan.tuning.has_gradient
    each = 2 if has_adjoints and not run.ladders[0].strategy.delayed_acceptance else 1
    return int(BUDGET_SHARE * each * run.setup.chains * run.steps_done)
