"""Writes a checkpoint: every chain's draws since the last, and all that the run needs to go on."""

import json
import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from parallel_repcnld.parallel.messages import gather
from parallel_repcnld.parallel.recording.chain_transfer import ChainTransfer
from parallel_repcnld.parallel.recording.header import changing_attributes
from parallel_repcnld.parallel.recording.members import description, prior_ranges, stored_members
from parallel_repcnld.parallel.recording.rank_totals import RankTotals
from parallel_repcnld.parallel.recording.recorder import Recorder
from parallel_repcnld.parallel.restoring.fingerprints import record_noise, record_prior
from parallel_repcnld.parallel.run_record import Outcome, Run
from parallel_repcnld.sampling import saving
from parallel_repcnld.sampling.warmup import announcing
from parallel_repcnld.storage.schema import SOLVE_KINDS, ChainUpdate


class Checkpoints:
    def __init__(self, run: Run) -> None:
        self._run, setup, world = run, run.setup, run.job.world
        thin = setup.config.sampler.thin
        self.recorders = [Recorder(each, setup.team, thin, run.contents) for each in run.ladders]
        self.transfer = ChainTransfer(world, setup.team, setup.chains)
        if run.job.writer:
            self._attributes: dict[str, Any] = changing_attributes(setup, world.size)
            self._problem = {
                "prior": record_prior(setup.prior),
                "noise": record_noise(setup.problem.likelihood),
                "error": (run.error.sd, run.error.ratio),
            }

    def write(self, outcome: Outcome, is_awaited: bool) -> None:
        """Collective."""
        run = self._run
        totals = gather(run.job.world, run.rank_totals)
        updates = (
            recorder.hand_over(elapsed, run.error.sd)
            for recorder, elapsed in zip(self.recorders, run.elapsed, strict=True)
        )
        self.transfer.to_file(updates, partial(self._publish, outcome, totals, is_awaited))

    def _publish(
        self,
        outcome: Outcome,
        totals: list[RankTotals],
        is_awaited: bool,
        updates: Iterable[ChainUpdate],
    ) -> None:
        run = self._run
        goal = 0 if run.setup.config.sampler.ess is None else run.goal.total
        shared = {**self._problem, "survey": saving.save(run.survey), "goal": goal, "ranks": totals}
        attributes = {**self._attributes, "rank_totals": json.dumps(totals), **outcome._asdict()}
        attributes["schedule"] = json.dumps(announcing.entries(run.ladders[0]))
        if closing := run.survey.closing:
            attributes["survey"] = json.dumps(announcing.for_file(closing, run.ladders[0]))
        if run.evidence.steps:
            shared["evidence"] = saving.save(run.evidence)
            estimate = run.evidence.estimate if run.is_weighed else None
            attributes["evidence"] = json.dumps(estimate and estimate._asdict())
        if run.survey.best and run.steps_done <= run.setup.plan.warmup:
            (energy, position), prior = run.survey.best, run.setup.prior
            is_mode = bool(run.survey.fine.modes or closing)
            xi = prior.colour(position)[: prior.model_size].tolist()
            attributes["best_fit"] = json.dumps({"energy": energy, "xi": xi, "is_mode": is_mode})
        shared["spent"], budget = run.budget.spent, run.budget
        if budget.is_set:
            spending = {"solves": budget.limit, "spent": math.ceil(budget.spent - 1e-9)}
            attributes["budget"] = json.dumps(spending | {"is_spent": budget.is_spent})
        if run.ensemble.sizes:
            shared["ensemble"] = saving.save(run.ensemble)
        members = None
        if (answer := run.ensemble.answer) and answer.round != run.written_round:
            members, run.written_round = stored_members(run), answer.round
            attributes["ensemble"] = json.dumps(description(run))
            attributes |= {"prior_ranges": json.dumps(own)} if (own := prior_ranges(run)) else {}
        if any(run.journals.values()):
            shared["journals"] = run.journals
        assert run.job.writer is not None
        updates = map(self._with_evidence_solves, updates)
        run.job.writer.checkpoint(updates, shared, attributes, is_awaited, members)

    def _with_evidence_solves(self, update: ChainUpdate) -> ChainUpdate:
        """They are the whole run's, and stand under the first chain's cold replica."""
        if update.chain == 0:
            cold = update.totals["solves"][0]
            cold[SOLVE_KINDS.index("fine_forward")] += self._run.evidence.solves
        return update
