"""Warm-up, whose chains meet to carry their experience to chain 0's team, and its settings back."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

from mpi4py import MPI

from parallel_repcnld.parallel.loop import RunLoop
from parallel_repcnld.parallel.messages import broadcast, gather, wait_for_all
from parallel_repcnld.parallel.run_record import Run
from parallel_repcnld.parallel.team import Team
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.sampling.warmup import pooling, windows


def warm_up(run: Run, loop: RunLoop) -> None:
    while loop.is_running:
        if loop.advance(windows.step, run.setup.plan.warmup):
            if not run.ladders[0].is_waiting:  # all are, or none
                return
            _pool(run.job.world, run.setup.team, run.ladders)


def _pool(world: MPI.Intracomm, team: Team, ladders: Sequence[Ladder]) -> None:
    """Collective over the world, once every ladder waits."""
    speaks, before, leads = team.group_comm.rank == 0, ladders[0].lessons, ladders[0].chain == 0
    mine = {ladder.chain: pooling.experience(ladder) for ladder in ladders if speaks}
    by_level: dict[int, dict[int, pooling.Experience]] = {}
    for share in gather(world, mine):
        for chain, levels in share.items():
            for level, experience in levels.items():
                by_level.setdefault(level, {})[chain] = experience
    settings: dict[int, Any] = {}
    if leads:
        pooled = {
            level: pooling.merge([each[chain] for chain in sorted(each)])
            for level, each in by_level.items()
        }
        settings = team.collect(pooling.lead(ladders[0], team.share(pooled)), may_be_huge=True)
    started = perf_counter()
    wait_for_all(world)
    team.waiting_seconds += perf_counter() - started
    settings = broadcast(world, settings)
    team.messages += 3 * (world.size > 1)
    for ladder in ladders:
        pooling.adopt(ladder, settings, before)
