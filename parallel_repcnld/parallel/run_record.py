"""The record that every stage works on. A new run and a resumed one meet in it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from mpi4py import MPI

from parallel_repcnld.arrays import Array
from parallel_repcnld.parallel.budget import Budget
from parallel_repcnld.parallel.farm.journal import Packed
from parallel_repcnld.parallel.goal import Assess, Goal
from parallel_repcnld.parallel.progress import Reporter
from parallel_repcnld.parallel.recording.rank_totals import RankTotals
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.parallel.stopping.hung_solves import Watch
from parallel_repcnld.parallel.stopping.signals import StopRequest
from parallel_repcnld.sampling.ensemble.rounds import Ensemble
from parallel_repcnld.sampling.evidence.weighing import Weighing
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.sampling.survey.rounds import Survey
from parallel_repcnld.sampling.tuning.pilot import CoarseError
from parallel_repcnld.storage.contents import Contents
from parallel_repcnld.storage.writer import ResultWriter

FEWEST_SECONDS = 10.0  # for a stage


class Job(NamedTuple):
    """What the caller lends a run."""

    world: MPI.Intracomm
    stop: StopRequest
    reporter: Reporter
    assess: Assess
    writer: ResultWriter | None = None  # on the first rank, once the output is claimed
    is_in_series: bool = False  # it was told to resume, so its wall time is not all that there is
    watch: Watch | None = None


@dataclass
class Run:
    job: Job
    setup: Setup
    contents: Contents
    error: CoarseError
    rank_totals: RankTotals
    goal: Goal
    budget: Budget
    ladders: list[Ladder]  # this team's
    elapsed: list[float]  # the seconds that each of them has had
    ensemble: Ensemble = field(default_factory=Ensemble)
    survey: Survey = field(default_factory=Survey)
    evidence: Weighing = field(default_factory=Weighing)
    journals: dict[str, dict[str, Packed]] = field(default_factory=dict)  # of unfinished tasks
    written_round: int = 0  # of the ensemble that the file holds
    notes: list[str] = field(default_factory=list)  # to say after the opening lines

    @property
    def steps_done(self) -> int:
        return min(ladder.steps_done for ladder in self.ladders)

    def deadline(self, share: float) -> float:
        """For a stage that may take this share of the wall time that is left."""
        wall, spent = self.setup.config.output.wall_seconds, self.job.stop.seconds
        if wall is None or self.job.is_in_series:
            return math.inf
        return spent + max(share * (wall - spent), FEWEST_SECONDS)

    @property
    def is_at_goal(self) -> bool:
        return self.steps_done >= self.goal.total

    @property
    def is_sampled(self) -> bool:
        return self.is_at_goal and self.goal.is_final

    @property
    def is_weighed(self) -> bool:
        """Whether the evidence is that of the draws as they now stand, and as good as asked."""
        evidence, is_asked = self.evidence, self.setup.config.sampler.evidence
        is_current = evidence.estimate is not None and evidence.steps == self.steps_done
        return is_current and not (is_asked and evidence.is_free)

    @property
    def free_ratios(self) -> Array | None:
        """The survey's side of a bridge, if it has made one."""
        return self.survey.closing.log_ratios if self.survey.closing else None

    @property
    def is_finished(self) -> bool:
        weighs = self.setup.config.sampler.evidence or self.free_ratios is not None
        return self.budget.is_spent or (self.is_sampled and (self.is_weighed or not weighs))


class Outcome(NamedTuple):
    status: str  # "running", "finished", "stopped" or "diverged"
    failure: str = ""

    def explain(self, path: str) -> str:
        if self.status == "diverged":
            return (
                f"{self.failure} Lower sampler.step_size, or use the adjusted step, which cannot "
                f"diverge. The draws so far are in {path}."
            )
        if self.status == "stopped":
            return f"Stopped unfinished, with a checkpoint in {path}. Continue with --resume."
        return f"Finished. The result is {path}."
